/* The switches, over the machine's own way into them. Private. */
#ifndef TREK_SWITCHES_H
#define TREK_SWITCHES_H

/* Its second stack belongs to the thread, so bodies would overwrite each other's arrays. */
#ifdef __has_feature
#if __has_feature(safe_stack)
#error "stacktrek cannot switch SafeStack's second stack; build without -fsanitize=safe-stack"
#endif
#endif

#include "generated.h"

#define TREK_INLINE static inline __attribute__((__always_inline__, __unused__))

/* A compiler expects no exception from an `asm`. So where frames have something to run for one, a
 * switch is told of it, and throws it by a call. */
#ifdef __EXCEPTIONS
#define TREK_RETHROW_(exception)                                                                   \
    if (__builtin_expect((exception) != 0, 0)) trek_rethrow(NULL, (trek_word)(exception))
#else
#define TREK_RETHROW_(exception) TREK_FORGET_(exception)
#endif

/* A switch leaves another body's words in its registers. Unoptimised code stores them in its frame,
 * where a conservative collector would find them. */
#define TREK_FORGET_(output) ((output) = 0, (void)(output))

#if defined(__PIC__) && !defined(__PIE__)
#define TREK_IN_MODULE_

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

#endif

#if !defined(__linux__) || !defined(__LP64__)
#error "stacktrek runs on 64-bit Linux only"
#elif defined(__x86_64__)
#include "x86_64.h"
#elif defined(__AARCH64EL__)
#include "aarch64.h"
#else
#error "stacktrek runs on x86-64 and ARM64 only"
#endif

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
    TREK_LEAVING_SWITCH_("trek_switch_unwind", segment, clause, env, value, landing);
    __builtin_unreachable();
}

/* A capture whose clause has run already. `next` is 0, or the target of its tail resume. */
TREK_INLINE trek_word trek_jump_pass(trek_segment *segment, uintptr_t next, trek_word value) {
    uintptr_t target = (uintptr_t)segment;
    TREK_PASSING_SWITCH_("trek_switch_pass", target, next, value);
    return (trek_word)target;
}

/* The same for an abort, which meets no clean-up. */
TREK_INLINE __attribute__((__noreturn__)) void trek_jump_quit(trek_segment *segment, uintptr_t next,
                                                              trek_word value) {
    TREK_QUITTING_SWITCH_("trek_switch_quit", segment, next, value);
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

#endif
