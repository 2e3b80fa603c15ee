/* The way into each switch on ARM64. stacktrek/src/arch/aarch64/ has the other side. Private. */
#ifndef TREK_AARCH64_H
#define TREK_AARCH64_H

/* Its second stack belongs to the thread, so bodies would return to each other's callers. */
#ifdef __has_feature
#if __has_feature(shadow_call_stack)
#error "stacktrek cannot switch a shadow call stack; build without -fsanitize=shadow-call-stack"
#endif
#endif

#define TREK_CONTEXT_SIZE 32
#define TREK_ADDRESS_BITS 48

#ifdef __ARM_FEATURE_PAC_DEFAULT
#define TREK_SIGNS_RETURNS_
#endif

/* A v register stands for the z register that it is part of. */
#define TREK_CLOBBERS_                                                                             \
    "x5", "x6", "x7", "x8", "x9", "x10", "x11", "x12", "x13", "x14", "x15", "x16", "x17", "x18",   \
        "x20", "x21", "x22", "x23", "x24", "x25", "x26", "x27", "x28", "x30", "v0", "v1", "v2",    \
        "v3", "v4", "v5", "v6", "v7", "v8", "v9", "v10", "v11", "v12", "v13", "v14", "v15", "v16", \
        "v17", "v18", "v19", "v20", "v21", "v22", "v23", "v24", "v25", "v26", "v27", "v28", "v29", \
        "v30", "v31", "p0", "p1", "p2", "p3", "p4", "p5", "p6", "p7", "p8", "p9", "p10", "p11",    \
        "p12", "p13", "p14", "p15", "cc", "memory" TREK_FFR_CLOBBER_

/* clang keeps no value in the first-fault register across an `asm`, and has no name for it. */
#ifdef __clang__
#define TREK_FFR_CLOBBER_
#else
#define TREK_FFR_CLOBBER_ , "ffr"
#endif

/* `hint 36` is BTI's `bti j`. With exceptions it has the mark that trek_switch_deliver looks for.
 */
#ifdef __EXCEPTIONS
#define TREK_JUMP_(name) "adr x30, 1f\n\tb " name "\n\t.inst 0x7e57\n1:\thint 36\n\tmov x2, xzr"
#else
#define TREK_JUMP_(name) "adr x30, 1f\n\tb " name "\n1:\thint 36"
#endif

#define TREK_IN_(name, value) register uintptr_t trek_##name __asm__(#name) = (uintptr_t)(value)
#define TREK_OUT_(name) register uintptr_t trek_##name __asm__(#name)
#define TREK_FINISH_(target)                                                                       \
    (target) = trek_x0;                                                                            \
    uintptr_t exception = trek_x2;                                                                 \
    TREK_FORGET_(trek_x1), TREK_FORGET_(trek_x2), TREK_FORGET_(trek_x4);                           \
    TREK_RETHROW_(exception)

#define TREK_SWITCH_(name, target, function, env, value, extra)                                    \
    TREK_IN_(x0, env);                                                                             \
    TREK_IN_(x1, value);                                                                           \
    TREK_IN_(x2, extra);                                                                           \
    TREK_IN_(x3, function);                                                                        \
    TREK_IN_(x4, target);                                                                          \
    __asm__ __volatile__(TREK_JUMP_(name)                                                          \
                         : "+r"(trek_x0), "+r"(trek_x1), "+r"(trek_x2), "+r"(trek_x3),             \
                           "+r"(trek_x4)                                                           \
                         :                                                                         \
                         : TREK_CLOBBERS_);                                                        \
    TREK_FORGET_(trek_x3);                                                                         \
    TREK_FINISH_(target)

#define TREK_CALLING_SWITCH_(name, target, function, first, second)                                \
    TREK_IN_(x0, first);                                                                           \
    TREK_IN_(x1, second);                                                                          \
    TREK_OUT_(x2);                                                                                 \
    TREK_IN_(x3, function);                                                                        \
    TREK_IN_(x4, target);                                                                          \
    __asm__ __volatile__(TREK_JUMP_(name)                                                          \
                         : "+r"(trek_x0), "+r"(trek_x1), "=r"(trek_x2), "+r"(trek_x3),             \
                           "+r"(trek_x4)                                                           \
                         :                                                                         \
                         : TREK_CLOBBERS_);                                                        \
    TREK_FORGET_(trek_x3);                                                                         \
    TREK_FINISH_(target)

#define TREK_PASSING_SWITCH_(name, target, next, value)                                            \
    TREK_IN_(x0, next);                                                                            \
    TREK_IN_(x1, value);                                                                           \
    TREK_OUT_(x2);                                                                                 \
    TREK_IN_(x4, target);                                                                          \
    __asm__ __volatile__(TREK_JUMP_(name)                                                          \
                         : "+r"(trek_x0), "+r"(trek_x1), "=r"(trek_x2), "+r"(trek_x4)              \
                         :                                                                         \
                         : "x3", TREK_CLOBBERS_);                                                  \
    TREK_FINISH_(target)

#define TREK_RESUMING_SWITCH_(name, target, value)                                                 \
    TREK_OUT_(x0);                                                                                 \
    TREK_IN_(x1, value);                                                                           \
    TREK_OUT_(x2);                                                                                 \
    TREK_IN_(x4, target);                                                                          \
    __asm__ __volatile__(TREK_JUMP_(name)                                                          \
                         : "=r"(trek_x0), "+r"(trek_x1), "=r"(trek_x2), "+r"(trek_x4)              \
                         :                                                                         \
                         : "x3", TREK_CLOBBERS_);                                                  \
    TREK_FINISH_(target)

/* These two do not come back. */
#define TREK_LEAVING_SWITCH_(name, target, function, env, value, extra)                            \
    TREK_IN_(x0, env);                                                                             \
    TREK_IN_(x1, value);                                                                           \
    TREK_IN_(x2, extra);                                                                           \
    TREK_IN_(x3, function);                                                                        \
    TREK_IN_(x4, target);                                                                          \
    __asm__ __volatile__(TREK_JUMP_(name)                                                          \
                         :                                                                         \
                         : "r"(trek_x0), "r"(trek_x1), "r"(trek_x2), "r"(trek_x3), "r"(trek_x4)    \
                         : "x30", "memory")

#define TREK_QUITTING_SWITCH_(name, target, next, value)                                           \
    TREK_IN_(x0, next);                                                                            \
    TREK_IN_(x1, value);                                                                           \
    TREK_IN_(x4, target);                                                                          \
    __asm__ __volatile__(TREK_JUMP_(name)                                                          \
                         :                                                                         \
                         : "r"(trek_x0), "r"(trek_x1), "r"(trek_x4)                                \
                         : "x30", "memory")

/* The address of a thread-local variable of the executable. Volatile, so that it is not carried
 * across a switch, perhaps to another thread. */
#define TREK_THREAD_LOCAL(type, name)                                                              \
    __extension__({                                                                                \
        type *trek_local_;                                                                         \
        __asm__ __volatile__("mrs %0, tpidr_el0\n\tadd %0, %0, :tprel_hi12:" #name                 \
                             "\n\tadd %0, %0, :tprel_lo12_nc:" #name                               \
                             : "=r"(trek_local_));                                                 \
        trek_local_;                                                                               \
    })

TREK_INLINE trek_thread *trek_thread_get(void) {
    uintptr_t pointer, offset;
#ifdef TREK_IN_MODULE_
    offset = (uintptr_t)trek_module_offset;
#else
    __asm__("adrp %0, :gottprel:trek_this_thread\n\tldr %0, [%0, :gottprel_lo12:trek_this_thread]"
            : "=r"(offset));
#endif
    __asm__ __volatile__("mrs %0, tpidr_el0" : "=r"(pointer));
    return (trek_thread *)(pointer + offset);
}

TREK_INLINE trek_segment *trek_thread_current(void) { return trek_thread_get()->current; }

/* Whether the function that this is inlined into has registers that the switches do not name. */
TREK_INLINE bool trek_needs_real_call(void) { return false; }

TREK_INLINE uintptr_t trek_stack_pointer(void) {
    uintptr_t sp;
    __asm__ __volatile__("mov %0, sp" : "=r"(sp));
    return sp;
}

/* Loads a word that never changes, so that the compiler may keep it across a switch. */
#define TREK_LOAD_CONSTANT(object, field)                                                          \
    __extension__({                                                                                \
        __typeof__((object)->field) trek_word_;                                                    \
        __asm__("ldr %0, [%1, %2]"                                                                 \
                : "=r"(trek_word_)                                                                 \
                : "r"(object), "i"(offsetof(__typeof__(*(object)), field)));                       \
        trek_word_;                                                                                \
    })

/* The address of a local, worked out here and now: a compiler's frames may move at any call. The C
 * compiler's own address for it may be from before a move, but has the right low 16 bits. */
#define TREK_ADDRESS_NOW(local)                                                                    \
    __extension__({                                                                                \
        __typeof__(local) *trek_address_;                                                          \
        __asm__ __volatile__("mov %0, sp\n\tsub %w0, %w1, %w0\n\tadd %0, sp, %w0, uxth"            \
                             : "=&r"(trek_address_)                                                \
                             : "r"(&(local))                                                       \
                             : "memory");                                                          \
        trek_address_;                                                                             \
    })

#endif
