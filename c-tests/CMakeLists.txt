# The tests of the C API. CMake has one compiler a project and these need several, so each variant
# is built by commands of its own.
cmake_minimum_required(VERSION 3.20)
project(stacktrek_tests NONE)
enable_testing()

set(GCC gcc)
include(programs.cmake)
cmake_host_system_information(RESULT MACHINE QUERY OS_PLATFORM)
include(machines/${MACHINE}.cmake)

# run_cases(<name> <variant> [<VARIABLE=value>...]): one test for each file of cases.
function(run_cases name variant)
  foreach(source IN LISTS CASES)
    get_filename_component(stem "${source}" NAME_WE)
    add_test(NAME "${name}/${stem}" COMMAND "./${variant}" "${stem}")
    set_tests_properties("${name}/${stem}" PROPERTIES ENVIRONMENT "${ARGN}")
  endforeach()
endfunction()

function(variant name library)
  program(${name} WITH ${ARGN} -std=gnu11 SOURCES ${CASES} LINK ${HARNESS} "${library}")
  run_cases(${name} ${name})
endfunction()

variant(gcc-O0 "${STATIC}" gcc -O0 -DTEST_FRAME_POINTERS)
variant(gcc-O2 "${STATIC}" gcc -O2)
variant(clang-O0 "${STATIC}" clang -O0 -DTEST_FRAME_POINTERS)
variant(clang-O2 "${STATIC}" clang -O2 -static)
variant(checked "${STATIC}" clang -O1 -DTREK_CHECKED)
variant(extern "${SHARED}" gcc -O0 -DTEST_EXTERN)
variant(shared "${SHARED}" clang -O3 -flto -fPIC -fno-omit-frame-pointer -DTEST_FRAME_POINTERS)
variant(hardened "${STATIC}" gcc -O3 -flto=auto -U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2
        -fstack-protector-strong -fstack-clash-protection ${BRANCH_PROTECTION})
add_test(NAME gcc-O2/slow COMMAND ./gcc-O2 --slow)
run_cases(stress-O0 gcc-O0 STACKTREK_STRESS=1)
run_cases(stress-O2 clang-O2 STACKTREK_STRESS=1)

function(cxx_variant name library)
  program(${name} WITH ${ARGN} -std=c++17 SOURCES ${CXX_CASES} LINK ${HARNESS} "${library}")
  add_test(NAME ${name}/cases COMMAND ./${name})
endfunction()

cxx_variant(g++-O0 "${STATIC}" g++ -O0)
cxx_variant(g++-O2 "${STATIC}" g++ -O2 -static)
cxx_variant(clang++-O0 "${STATIC}" clang++ -O0 -DTREK_CHECKED)
cxx_variant(clang++-O2 "${SHARED}" clang++ -O2 -fPIC)
add_test(NAME stress-c++/cases COMMAND ./g++-O2)
set_tests_properties(stress-c++/cases PROPERTIES ENVIRONMENT STACKTREK_STRESS=1)
program(asan-c++ WITH clang++ -std=c++17 -O0 -fsanitize=address SOURCES ${CXX_CASES}
        LINK ${HARNESS} "${STATIC}")
add_test(NAME asan-c++/cases COMMAND ./asan-c++ --instrumented)

foreach(compiler g++ clang++)
  add_test(NAME signatures/${compiler} COMMAND "${CHECKS}/signatures.sh" ${compiler} -std=c++17 -x c++)
endforeach()
add_test(NAME plugins/c++ COMMAND "${CHECKS}/cxx_plugin.sh" "${LIBRARIES}")
add_test(NAME jni COMMAND "${CHECKS}/jni.sh" "${STATIC}")

foreach(compiler gcc clang)
  add_test(NAME signatures/${compiler} COMMAND "${CHECKS}/signatures.sh" ${compiler} -std=c11)
  add_test(NAME plugins/${compiler} COMMAND "${CHECKS}/plugins.sh" "${LIBRARIES}" ${compiler})

  set(asan ${compiler} -O0 -fsanitize=address)
  program(asan-${compiler} WITH ${asan} SOURCES ${CASES} LINK ${HARNESS} "${STATIC}")
  program(overrun-${compiler} WITH ${asan} -g SOURCES programs/overrun.c LINK "${SHARED}")
  add_test(NAME asan-${compiler}/cases COMMAND ./asan-${compiler} --instrumented)
  add_test(NAME asan-${compiler}/mistakes COMMAND "${CHECKS}/mistakes.sh" asan ./overrun-${compiler})
  set_tests_properties(asan-${compiler}/cases asan-${compiler}/mistakes
                       PROPERTIES ENVIRONMENT ASAN_OPTIONS=detect_stack_use_after_return=1)

  program(leak_check-${compiler} WITH ${asan} SOURCES programs/leak_check.c LINK "${STATIC}")
  add_test(NAME asan-${compiler}/leak_check COMMAND ./leak_check-${compiler})

  program(races-${compiler} WITH ${compiler} -O1 -g -fsanitize=thread SOURCES programs/races.c LINK "${STATIC}")
  add_test(NAME tsan-${compiler}/races COMMAND "${CHECKS}/races.sh" ./races-${compiler})

  program(cleanup_attribute-${compiler} WITH ${compiler} -O2 -fexceptions
          SOURCES programs/cleanup_attribute.c LINK "${STATIC}")
  add_test(NAME cleanup_attribute/${compiler} COMMAND ./cleanup_attribute-${compiler})

  program(debuggee-${compiler} WITH ${compiler} -O1 -gdwarf-4 SOURCES programs/debuggee.c LINK "${STATIC}")
  add_test(NAME gdb/${compiler} COMMAND "${CHECKS}/gdb.sh" ./debuggee-${compiler})
endforeach()

program(tsan WITH clang -O0 -fsanitize=thread -DTEST_THREAD_SANITIZER
        SOURCES ${CASES} LINK ${HARNESS} "${STATIC}")
add_test(NAME tsan-clang/cases COMMAND ./tsan --instrumented)
set_tests_properties(tsan-clang/cases PROPERTIES ENVIRONMENT TSAN_OPTIONS=atexit_sleep_ms=0)

program(overrun WITH gcc -O0 -g SOURCES programs/overrun.c LINK "${STATIC}")
add_test(NAME valgrind/mistakes COMMAND "${CHECKS}/mistakes.sh" valgrind ./overrun)
# Valgrind translates the code again for each case, so it gets those that cover most.
add_test(NAME valgrind/cases
         COMMAND valgrind --quiet --error-exitcode=1 --leak-check=no ./gcc-O2 --instrumented
                 random_programs in_place packing machine references branches_resume_one_virtual_continuation_at_once
                 a_continuation_moves_to_a_new_thread_at_every_raise)

add_test(NAME safe_stack COMMAND "${CHECKS}/safe_stack.sh" "${STATIC}")

program(by_dlopen WITH gcc -O2 SOURCES programs/by_dlopen.c)
add_test(NAME dlopen COMMAND ./by_dlopen "${SHARED}")
add_test(NAME guide/c COMMAND "${CHECKS}/guide.sh" "${STATIC}" docs/c-guide.md c cc -Wextra)
add_test(NAME guide/c++ COMMAND "${CHECKS}/guide.sh" "${STATIC}" docs/cpp-guide.md cpp c++ -std=c++17)
add_test(NAME readme/c COMMAND "${CHECKS}/guide.sh" "${STATIC}" README.md c cc)
add_test(NAME readme/c++ COMMAND "${CHECKS}/guide.sh" "${STATIC}" README.md cpp c++ -std=c++17)
add_test(NAME libraries COMMAND "${CHECKS}/libraries.sh" "${LIBRARIES}" ./hardened)

file(GLOB EXPECTED_OUTPUTS CONFIGURE_DEPENDS examples/*.out)
foreach(expected IN LISTS EXPECTED_OUTPUTS)
  get_filename_component(name "${expected}" NAME_WE)
  if(EXISTS "${ROOT}/examples/${name}.cpp")
    program(example-${name} WITH g++ -O2 -std=c++17 SOURCES "${ROOT}/examples/${name}.cpp" LINK "${STATIC}")
  else()
    program(example-${name} WITH gcc -O2 -std=c11 SOURCES "${ROOT}/examples/${name}.c" LINK "${STATIC}")
  endif()
  add_test(NAME example/${name} COMMAND "${CHECKS}/output.sh" "${expected}" ./example-${name})
endforeach()
