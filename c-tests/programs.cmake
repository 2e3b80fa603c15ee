# The files of the tests, and how a program is built from some. GCC builds the harness.
set(TESTS "${CMAKE_CURRENT_LIST_DIR}")
get_filename_component(ROOT "${TESTS}" DIRECTORY)
set(LIBRARIES "${ROOT}/target/release" CACHE PATH "Where libstacktrek.a and libstacktrek.so are")
set(CHECKS "${TESTS}/checks")
set(STATIC "${LIBRARIES}/libstacktrek.a")
set(SHARED "${LIBRARIES}/libstacktrek.so")

file(GLOB_RECURSE HEADERS CONFIGURE_DEPENDS "${ROOT}/include/*" "${TESTS}/harness/*.h*" "${TESTS}/model/*.h"
     "${TESTS}/machines/*.h")
file(GLOB CASES CONFIGURE_DEPENDS "${TESTS}/cases/*.c")
file(GLOB CXX_CASES CONFIGURE_DEPENDS "${TESTS}/cases/*.cpp")
file(GLOB SUPPORT CONFIGURE_DEPENDS "${TESTS}/harness/*.c" "${TESTS}/model/*.c")

# compile(<list to append the object to> <directory> <source> <compiler and flags>...)
function(compile list directory source)
  get_filename_component(source "${source}" ABSOLUTE BASE_DIR "${TESTS}")
  get_filename_component(stem "${source}" NAME_WE)
  set(object "${CMAKE_CURRENT_BINARY_DIR}/${directory}/${stem}.o")
  file(MAKE_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}/${directory}")
  add_custom_command(
    OUTPUT "${object}"
    COMMAND ${ARGN} -Wall -Wextra -Werror -I "${ROOT}/include"
            -I "${TESTS}/harness" -c "${source}" -o "${object}"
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
  compile(HARNESS objects/support "${source}" ${GCC} -O2 -fPIC)
endforeach()
add_custom_target(support DEPENDS ${HARNESS})
