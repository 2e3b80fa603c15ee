# The tests of the C API. CMake has one compiler a project and these need several, so each variant
# is built by commands of its own.
cmake_minimum_required(VERSION 3.20)
project(stacktrek_tests NONE)
enable_testing()

get_filename_component(ROOT "${CMAKE_CURRENT_SOURCE_DIR}" DIRECTORY)
set(LIBRARIES "${ROOT}/target/release" CACHE PATH "Where libstacktrek.a and libstacktrek.so are")
set(CHECKS "${CMAKE_CURRENT_SOURCE_DIR}/checks")
set(STATIC "${LIBRARIES}/libstacktrek.a")
set(SHARED "${LIBRARIES}/libstacktrek.so")

file(GLOB_RECURSE HEADERS CONFIGURE_DEPENDS "${ROOT}/include/*" harness/*.h* model/*.h)
file(GLOB CASES CONFIGURE_DEPENDS cases/*.c)
file(GLOB CXX_CASES CONFIGURE_DEPENDS cases/*.cpp)
file(GLOB SUPPORT CONFIGURE_DEPENDS harness/*.c model/*.c)

# These know registers that gcc 12 and clang 14 do not. They are tried where they are installed.
foreach(compiler clang-19 gcc-14)
  find_program(PATH_OF_${compiler} ${compiler})
  if(PATH_OF_${compiler})
    list(APPEND NEWER_COMPILERS ${compiler})
  endif()
endforeach()

# compile(<list to append the object to> <directory> <source> <compiler and flags>...)
function(compile list directory source)
  get_filename_component(source "${source}" ABSOLUTE)
  get_filename_component(stem "${source}" NAME_WE)
  set(object "${CMAKE_CURRENT_BINARY_DIR}/${directory}/${stem}.o")
  file(MAKE_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}/${directory}")
  add_custom_command(
    OUTPUT "${object}"
    COMMAND ${ARGN} -Wall -Wextra -Werror -I "${ROOT}/include"
            -I "${CMAKE_CURRENT_SOURCE_DIR}/harness" -c "${source}" -o "${object}"
    DEPENDS "${source}" ${HEADERS}
    VERBATIM)
  set(${list} ${${list}} "${object}" PARENT_SCOPE)
endfunction()

# program(<name> WITH <compiler and flags>... SOURCES <file>... [LINK <object or library>...])
function(program name)
  cmake_parse_arguments(PARSE_ARGV 1 "" "" "" "WITH;SOURCES;LINK")
  foreach(source IN LISTS _SOURCES)
    compile(objects "objects/${name}" "${source}" ${_WITH})
  endforeach()
  add_custom_command(
    OUTPUT "${name}"
    COMMAND ${_WITH} ${objects} ${_LINK} "-Wl,-rpath,${LIBRARIES}" -lpthread -ldl -lm -o "${name}"
    DEPENDS ${objects} ${_LINK}
    VERBATIM)
  add_custom_target("build-${name}" ALL DEPENDS "${name}")
  add_dependencies("build-${name}" support)
endfunction()

foreach(source IN LISTS SUPPORT)
  compile(HARNESS objects/support "${source}" gcc -O2 -fPIC)
endforeach()
add_custom_target(support DEPENDS ${HARNESS})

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
        -fstack-protector-strong -fstack-clash-protection -fcf-protection)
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

foreach(compiler IN ITEMS gcc clang LISTS NEWER_COMPILERS)
  add_test(NAME registers/${compiler} COMMAND "${CHECKS}/registers.sh" ${compiler})
  foreach(model PIE PIC)
    set(name intel-${compiler}-${model})
    program(${name} WITH ${compiler} -O2 -masm=intel -f${model}
            SOURCES cases/handlers.c cases/tail_resumes.c LINK ${HARNESS} "${STATIC}")
    add_test(NAME intel/${compiler}-${model} COMMAND ./${name})
  endforeach()
endforeach()
program(real_calls WITH gcc -O2 -Wl,--wrap=trek_raise,--wrap=trek_resume_final
        SOURCES programs/real_calls.c LINK "${STATIC}")
add_test(NAME registers/real_calls COMMAND ./real_calls)
add_test(NAME safe_stack COMMAND "${CHECKS}/safe_stack.sh" "${STATIC}")

# QEMU accepts the advice that makes a guard, and makes none.
add_test(NAME qemu/guards COMMAND "${CHECKS}/qemu.sh" ./past_the_guard)
program(past_the_guard WITH gcc -O2 SOURCES programs/past_the_guard.c LINK "${STATIC}")

program(by_dlopen WITH gcc -O2 SOURCES programs/by_dlopen.c)
add_test(NAME dlopen COMMAND ./by_dlopen "${SHARED}")
add_test(NAME guide COMMAND "${CHECKS}/guide.sh" "${STATIC}")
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
