/* The way into each switch. stacktrek/src/arch/x86_64.rs describes the other side. Private. */
#ifndef TREK_X86_64_H
#define TREK_X86_64_H

#if !defined(__x86_64__) || !defined(__linux__) || defined(__ILP32__)
#error "stacktrek runs on x86-64 Linux only"
#endif

/* Its second stack belongs to the thread, so bodies would overwrite each other's arrays. */
#ifdef __has_feature
#if __has_feature(safe_stack)
#error "stacktrek cannot switch SafeStack's second stack; build without -fsanitize=safe-stack"
#endif
#endif

#include "generated.h"
#include "registers.h"

#define TREK_INLINE static inline __attribute__((__always_inline__, __unused__))

/* For either syntax, as -masm=intel applies to inline assembly too. */
#define TREK_ASM_(att, intel) "{" att "|" intel "}"

/* A compiler expects no exception from an `asm`. So where frames have something to run for one,
 * each switch has the mark that trek_switch_deliver looks for, and is told of it in rdx. */
#ifdef __EXCEPTIONS
#define TREK_GO_ON_ "\n\tud2\n\tud2\n\tud2\n1:\t" TREK_ASM_("xor %%edx, %%edx", "xor edx, edx")
#define TREK_RETHROW_(exception)                                                                   \
    if (__builtin_expect((exception) != 0, 0)) trek_rethrow(NULL, (trek_word)(exception))
#else
#define TREK_GO_ON_ "\n1:"
#define TREK_RETHROW_(exception) (void)(exception)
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
    TREK_RETHROW_(extra)

#define TREK_CALLING_SWITCH_(name, target, function, first, second)                                \
    uintptr_t exception;                                                                           \
    __asm__ __volatile__(TREK_JUMP_(name)                                                          \
                         : "+a"(target), "+c"(function), "+D"(first), "+S"(second),                \
                           "=d"(exception)                                                         \
                         :                                                                         \
                         : TREK_CLOBBERS_);                                                        \
    TREK_RETHROW_(exception)

#define TREK_RESUMING_SWITCH_(name, target, value)                                                 \
    uintptr_t exception;                                                                           \
    __asm__ __volatile__(TREK_JUMP_(name)                                                          \
                         : "+a"(target), "+S"(value), "=d"(exception)                              \
                         :                                                                         \
                         : "rcx", "rdi", TREK_CLOBBERS_);                                          \
    TREK_RETHROW_(exception)

#ifdef __cplusplus
extern "C" {
#endif

/* Runs body(first, second), until it returns or an abort comes down at the landing. */
trek_outcome trek_switch_guard(uintptr_t first, uintptr_t second, trek_landing *landing,
                               uintptr_t body);

/* trek_jump_resume, in constant stack if a clause reaches it by tail calls alone. */
trek_word trek_switch_resume_last(uintptr_t target, trek_word value);

/* Not to be called: it is the return address of the last frame on a thawed segment's stack. */
void trek_switch_underflow(void);

#ifdef __cplusplus
}
#endif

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

#if defined(__PIC__) && !defined(__PIE__)

/* This code may be in a plug-in, which a relocation against a thread-local would keep from loading.
 * So each module asks for the Thread's offset, before its other constructors run. */
#ifdef __cplusplus
extern "C" {
#endif
/* Weak, for a module that takes only types from this header. */
__attribute__((__weak__, __visibility__("default"))) intptr_t trek_thread_offset(void);
extern __attribute__((__visibility__("hidden"))) intptr_t trek_module_offset;
__attribute__((__weak__)) intptr_t trek_module_offset;
#ifdef __cplusplus
}
#endif

static void trek_module_start(void) {
    if (trek_thread_offset) trek_module_offset = trek_thread_offset();
}
static void (*trek_module_constructor)(void)
    __attribute__((__used__, __section__(".init_array.00000"))) = trek_module_start;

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

TREK_INLINE trek_word trek_jump_enter(trek_segment *segment, uintptr_t body, uintptr_t first,
                                      uintptr_t second) {
    uintptr_t target = (uintptr_t)segment;
    TREK_CALLING_SWITCH_("trek_switch_enter", target, body, first, second);
    return (trek_word)target;
}

/* For a body that returns by a jump. */
TREK_INLINE trek_word trek_jump_enter_by_jump(trek_segment *segment, uintptr_t body,
                                              uintptr_t first) {
    uintptr_t target = (uintptr_t)segment, second = 0;
    TREK_CALLING_SWITCH_("trek_switch_enter_by_jump", target, body, first, second);
    return (trek_word)target;
}

TREK_INLINE uintptr_t trek_jump_aside(uintptr_t (*function)(uintptr_t, uintptr_t), uintptr_t first,
                                      uintptr_t second) {
    uintptr_t result = 0;
    TREK_CALLING_SWITCH_("trek_switch_aside", result, function, first, second);
    return result;
}

TREK_INLINE trek_word trek_jump_capture(trek_segment *segment, uintptr_t clause, uintptr_t env,
                                        trek_word value, uintptr_t k) {
    uintptr_t target = (uintptr_t)segment;
    TREK_SWITCH_("trek_switch_capture", target, clause, env, value, k);
    return (trek_word)target;
}

TREK_INLINE __attribute__((__noreturn__)) void trek_jump_unwind(trek_segment *segment,
                                                                uintptr_t clause, uintptr_t env,
                                                                trek_word value,
                                                                uintptr_t landing) {
    __asm__ __volatile__(TREK_JUMP_("trek_switch_unwind")
                         :
                         : "a"(segment), "c"(clause), "D"(env), "S"(value), "d"(landing)
                         : "r8", "memory");
    __builtin_unreachable();
}

/* A capture whose clause has run already. `next` is 0, or the target of its tail resume. */
TREK_INLINE trek_word trek_jump_pass(trek_segment *segment, uintptr_t next, trek_word value) {
    uintptr_t target = (uintptr_t)segment, exception;
    __asm__ __volatile__(TREK_JUMP_("trek_switch_pass")
                         : "+a"(target), "+D"(next), "+S"(value), "=d"(exception)
                         :
                         : "rcx", TREK_CLOBBERS_);
    TREK_RETHROW_(exception);
    return (trek_word)target;
}

/* The same for an abort, which meets no clean-up. */
TREK_INLINE __attribute__((__noreturn__)) void trek_jump_quit(trek_segment *segment, uintptr_t next,
                                                              trek_word value) {
    __asm__ __volatile__(TREK_JUMP_("trek_switch_quit")
                         :
                         : "a"(segment), "D"(next), "S"(value)
                         : "r8", "memory");
    __builtin_unreachable();
}

TREK_INLINE trek_word trek_jump_resume(trek_segment *segment, trek_word value) {
    uintptr_t target = (uintptr_t)segment;
    TREK_RESUMING_SWITCH_("trek_switch_resume", target, value);
    return (trek_word)target;
}

/* `target` is from trek_cont_prepare. */
TREK_INLINE trek_word trek_jump_resume_any(uintptr_t target, trek_word value) {
    TREK_RESUMING_SWITCH_("trek_switch_resume_any", target, value);
    return (trek_word)target;
}

TREK_INLINE void trek_jump_discard(trek_segment *segment) {
    uintptr_t target = (uintptr_t)segment;
    trek_word unused = 0;
    TREK_RESUMING_SWITCH_("trek_switch_discard", target, unused);
}

/* Points the link of `segment` at the context of its parent, for backtraces. */
TREK_INLINE void trek_link_frames(const trek_segment *segment) {
    *(uintptr_t *)(segment->base - TREK_LINK_SIZE) = segment->parent->sp + TREK_CONTEXT_RECORD;
}

/* A word of no particular value, which costs no instruction. */
TREK_INLINE trek_word trek_any_word(void) {
    trek_word word;
    __asm__ __volatile__("" : "=r"(word));
    return word;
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
