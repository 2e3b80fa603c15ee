# The tests that are about x86-64.
set(BRANCH_PROTECTION -fcf-protection)

# These know registers that gcc 12 and clang 14 do not. They are tried where they are installed.
foreach(compiler clang-19 gcc-14)
  find_program(PATH_OF_${compiler} ${compiler})
  if(PATH_OF_${compiler})
    list(APPEND NEWER_COMPILERS ${compiler})
  endif()
endforeach()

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

# QEMU accepts the advice that makes a guard, and makes none.
add_test(NAME qemu/guards COMMAND "${CHECKS}/qemu.sh" ./past_the_guard)
program(past_the_guard WITH gcc -O2 SOURCES programs/past_the_guard.c LINK "${STATIC}")
