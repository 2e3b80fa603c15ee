# The tests of the C and C++ APIs, built for ARM64 and run under QEMU. scripts/test-arm64.sh runs them.
cmake_minimum_required(VERSION 3.20)
project(stacktrek_emulated_tests NONE)
enable_testing()

set(GCC aarch64-linux-gnu-gcc)
set(CLANG clang --target=aarch64-linux-gnu)
# Its own pointer authentication is far faster than the architecture's.
set(EMULATOR env TEST_EMULATED=1 qemu-aarch64 -L /usr/aarch64-linux-gnu -cpu max,pauth-impdef=on)
include(../programs.cmake)
include(../machines/aarch64.cmake)

function(variant name sources library)
  program(${name} WITH ${ARGN} SOURCES ${sources} LINK ${HARNESS} "${library}")
  add_test(NAME ${name} COMMAND ${EMULATOR} ./${name})
endfunction()

set(protected -mbranch-protection=standard)
variant(gcc-O2 "${CASES}" "${STATIC}" ${GCC} -O2)
variant(clang-O2 "${CASES}" "${STATIC}" ${CLANG} -O2)
# A sampling profiler cannot unwind a signed frame from inside glibc's lazy binding.
variant(gcc-protected "${CASES}" "${SHARED}" ${GCC} -O0 -DTEST_FRAME_POINTERS ${protected} -Wl,-z,now)
variant(g++ "${CXX_CASES}" "${STATIC}" aarch64-linux-gnu-g++ -std=c++17 -O1)
variant(clang++-protected "${CXX_CASES}" "${STATIC}" clang++ --target=aarch64-linux-gnu -std=c++17 -O0 ${protected})

# BTI holds only in a module whose every object has it, and Debian's start files have not.
program(libguarded.so WITH ${CLANG} -O1 -fPIC ${protected} -Wno-unused-command-line-argument
        -shared -nostartfiles -Wl,-z,force-bti -Wl,-soname,libguarded.so
        SOURCES cases/handlers.c cases/tail_resumes.c cases/cleanups.c cases/owning.c cases/in_place.c)
program(guarded WITH ${GCC} -rdynamic -Wl,--no-as-needed -Wl,-rpath,${CMAKE_CURRENT_BINARY_DIR}
        LINK ${HARNESS} libguarded.so "${SHARED}")
add_dependencies(build-guarded build-libguarded.so)
add_test(NAME bti COMMAND ${EMULATOR} ./guarded)

add_test(NAME stress COMMAND env STACKTREK_STRESS=1 ${EMULATOR} ./gcc-O2 copies packing random_programs)
foreach(size 16384 65536)
  add_test(NAME pages-${size} COMMAND ${EMULATOR} -p ${size} ./gcc-O2 copies faults packing threads)
endforeach()

program(plugin.so WITH ${GCC} -O2 -fPIC -shared -DSCRATCH_BYTES=65536 SOURCES plugins/plugin.c LINK "${STATIC}")
program(host WITH ${GCC} -O2 SOURCES plugins/host.c)
add_test(NAME plugin COMMAND ${EMULATOR} ./host ./plugin.so)

add_test(NAME instructions COMMAND "${CHECKS}/instructions.sh" "${STATIC}" "${NATIVE_ARCHIVE}")
