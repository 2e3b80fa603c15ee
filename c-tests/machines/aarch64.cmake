# The tests that are about ARM64. GCC and CLANG are the compilers, and EMULATOR runs what they build.
set(BRANCH_PROTECTION -mbranch-protection=bti)
if(NOT CLANG)
  set(CLANG clang)
endif()

foreach(compiler GCC CLANG)
  program(sve-${compiler} WITH ${${compiler}} -O2 -march=armv8.2-a+sve SOURCES machines/sve.c LINK "${STATIC}")
  add_test(NAME sve/${compiler} COMMAND ${EMULATOR} ./sve-${compiler})
endforeach()

compile(SIGNED objects/signed machines/signed_frames.c ${GCC} -O2 -mbranch-protection=standard -DSIGNED)
program(signed_frames WITH ${GCC} -O2 -mbranch-protection=none SOURCES machines/signed_frames.c
        LINK ${SIGNED} ${HARNESS} "${STATIC}")
add_test(NAME signed_frames COMMAND ${EMULATOR} ./signed_frames)
