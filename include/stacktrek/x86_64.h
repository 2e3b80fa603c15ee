/* The way into each switch on x86-64. stacktrek/src/arch/x86_64/ has the other side. Private. */
#ifndef TREK_X86_64_H
#define TREK_X86_64_H

#include "x86_64_registers.h"

#define TREK_CONTEXT_SIZE 160
/* Linux maps nothing higher unless it is asked to. */
#define TREK_ADDRESS_BITS 47

/* For either syntax, as -masm=intel applies to inline assembly too. */
#define TREK_ASM_(att, intel) "{" att "|" intel "}"

/* With exceptions it has the mark that trek_switch_deliver looks for. */
#ifdef __EXCEPTIONS
#define TREK_GO_ON_ "\n\tud2\n\tud2\n\tud2\n1:\t" TREK_ASM_("xor %%edx, %%edx", "xor edx, edx")
#else
#define TREK_GO_ON_ "\n1:"
#endif

/* Through the GOT, because a lazy PLT entry would write over the red zone. */
#define TREK_JUMP_(name)                                                                           \
    TREK_ASM_("lea 1f(%%rip), %%r8\n\tjmp *" name "@GOTPCREL(%%rip)",                              \
              "lea r8, [rip + 1f]\n\tjmp qword ptr [rip + " name "@GOTPCREL]")                     \
    TREK_GO_ON_

#define TREK_SWITCH_(name, target, function, env, value, extra)                                    \
    __asm__ __volatile__(TREK_JUMP_(name)                                                          \
                         : "+a"(target), "+c"(function), "+D"(env), "+S"(value), "+d"(extra)       \
                         :                                                                         \
                         : TREK_CLOBBERS_);                                                        \
    TREK_FORGET_(function), TREK_FORGET_(env), TREK_FORGET_(value);                                \
    TREK_RETHROW_(extra)

#define TREK_CALLING_SWITCH_(name, target, function, first, second)                                \
    uintptr_t exception;                                                                           \
    __asm__ __volatile__(TREK_JUMP_(name)                                                          \
                         : "+a"(target), "+c"(function), "+D"(first), "+S"(second),                \
                           "=d"(exception)                                                         \
                         :                                                                         \
                         : TREK_CLOBBERS_);                                                        \
    TREK_FORGET_(function), TREK_FORGET_(first), TREK_FORGET_(second);                             \
    TREK_RETHROW_(exception)

#define TREK_RESUMING_SWITCH_(name, target, value)                                                 \
    uintptr_t exception;                                                                           \
    __asm__ __volatile__(TREK_JUMP_(name)                                                          \
                         : "+a"(target), "+S"(value), "=d"(exception)                              \
                         :                                                                         \
                         : "rcx", "rdi", TREK_CLOBBERS_);                                          \
    TREK_FORGET_(value);                                                                           \
    TREK_RETHROW_(exception)

#define TREK_PASSING_SWITCH_(name, target, next, value)                                            \
    uintptr_t exception;                                                                           \
    __asm__ __volatile__(TREK_JUMP_(name)                                                          \
                         : "+a"(target), "+D"(next), "+S"(value), "=d"(exception)                  \
                         :                                                                         \
                         : "rcx", TREK_CLOBBERS_);                                                 \
    TREK_FORGET_(next), TREK_FORGET_(value);                                                       \
    TREK_RETHROW_(exception)

/* These two do not come back. */
#define TREK_LEAVING_SWITCH_(name, target, function, env, value, extra)                            \
    __asm__ __volatile__(TREK_JUMP_(name)                                                          \
                         :                                                                         \
                         : "a"(target), "c"(function), "D"(env), "S"(value), "d"(extra)            \
                         : "r8", "memory")

#define TREK_QUITTING_SWITCH_(name, target, next, value)                                           \
    __asm__ __volatile__(TREK_JUMP_(name) : : "a"(target), "D"(next), "S"(value) : "r8", "memory")

/* The address of a thread-local variable of the executable. Volatile, so that it is not carried
 * across a switch, perhaps to another thread. */
#define TREK_THREAD_LOCAL(type, name)                                                              \
    __extension__({                                                                                \
        type *trek_local_;                                                                         \
        __asm__ __volatile__(TREK_ASM_("mov %%fs:0, %0\n\tadd " #name "@gottpoff(%%rip), %0",      \
                                       "mov %0, fs:0\n\tadd %0, [rip + " #name "@gottpoff]")       \
                             : "=r"(trek_local_)                                                   \
                             :                                                                     \
                             : "cc");                                                              \
        trek_local_;                                                                               \
    })

#ifdef TREK_IN_MODULE_
#define TREK_THREAD_OFFSET_ATT_ "%[offset]"
#define TREK_THREAD_OFFSET_INTEL_ "%[offset]"
#define TREK_THREAD_OFFSET_INPUT_ [offset] "m"(trek_module_offset)
#else
#define TREK_THREAD_OFFSET_ATT_ "trek_this_thread@gottpoff(%%rip)"
#define TREK_THREAD_OFFSET_INTEL_ "[rip + trek_this_thread@gottpoff]"
#define TREK_THREAD_OFFSET_INPUT_ "i"(0)
#endif

TREK_INLINE trek_thread *trek_thread_get(void) {
    trek_thread *thread;
    __asm__ __volatile__(TREK_ASM_("mov %%fs:0, %0\n\tadd " TREK_THREAD_OFFSET_ATT_ ", %0",
                                   "mov %0, fs:0\n\tadd %0, " TREK_THREAD_OFFSET_INTEL_)
                         : "=&r"(thread)
                         : TREK_THREAD_OFFSET_INPUT_
                         : "cc");
    return thread;
}

/* trek_thread_get()->current, in one load. */
TREK_INLINE trek_segment *trek_thread_current(void) {
    trek_segment *segment;
    __asm__ __volatile__(TREK_ASM_("mov " TREK_THREAD_OFFSET_ATT_ ", %0\n\tmov %%fs:%c1(%0), %0",
                                   "mov %0, " TREK_THREAD_OFFSET_INTEL_ "\n\tmov %0, fs:[%0 + %c1]")
                         : "=r"(segment)
                         : "i"(offsetof(trek_thread, current)), TREK_THREAD_OFFSET_INPUT_
                         : "memory");
    return segment;
}

TREK_INLINE bool trek_may_have_registers(uint32_t state) {
    return state && __builtin_expect((state & ~trek_thread_get()->absent_registers) != 0, 0);
}

/* Whether the function that this is inlined into may keep a value in a register that the switches
 * do not name. It must then call the library instead. For most functions this is no instruction. */
TREK_INLINE bool trek_needs_real_call(void) {
    if (trek_may_have_registers(TREK_UNNAMED_APX_ | TREK_UNNAMED_AMX_)) return true;
#if TREK_UNNAMED_AVX512_
    /* gcc prints %~ as i in a function that has AVX2, as all with AVX-512 do, and else as f. */
    __asm__ __inline__ goto(".ifc %~,i\n\tjmp %l[has_avx2]\n\t.endif" : : : : has_avx2);
    return false;
has_avx2:
    __attribute__((__cold__));
    return trek_may_have_registers(TREK_UNNAMED_AVX512_);
#else
    return false;
#endif
}

TREK_INLINE uintptr_t trek_stack_pointer(void) {
    uintptr_t sp;
    __asm__ __volatile__(TREK_ASM_("mov %%rsp, %0", "mov %0, rsp") : "=r"(sp));
    return sp;
}

/* Loads a field that never changes, so that the compiler may keep it across a switch. */
#define TREK_LOAD_CONSTANT(object, field)                                                          \
    __extension__({                                                                                \
        __typeof__((object)->field) trek_word_;                                                    \
        __asm__(TREK_ASM_("mov %c2(%1), %0", "mov %0, [%1 + %c2]")                                 \
                : "=r"(trek_word_)                                                                 \
                : "r"(object), "i"(offsetof(__typeof__(*(object)), field)));                       \
        trek_word_;                                                                                \
    })

/* The address of a local, worked out here and now: a compiler's frames may move at any call. */
#define TREK_ADDRESS_NOW(local)                                                                    \
    __extension__({                                                                                \
        __typeof__(local) *trek_address_;                                                          \
        __asm__ __volatile__(TREK_ASM_("lea %1, %0", "lea %0, %1")                                 \
                             : "=r"(trek_address_), "+m"(local));                                  \
        trek_address_;                                                                             \
    })

#endif
