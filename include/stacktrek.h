/* StackTrek: lexical effect handlers for C and C++, on Linux.
 *
 *     HANDLE(body, env, clause...)    runs body(env, h) under a new handler h
 *     RAISE(h, op, arg)               runs clause number op of h
 *     RESUME(k, value)                runs a copy of k, or k itself if it is one-shot
 *     RESUME_FINAL(k, value)          runs k itself, and uses it up
 *     return RESUME_TAIL(k, value);   the same two in constant stack, directly in a clause
 *     return RESUME_FINAL_TAIL(k, value);
 *
 *     TREK_TAIL(f)        trek_word f(void *env, trek_word arg); its value is the RAISE's
 *     TREK_ABORT(f)       the same; the body is discarded, and its value is the HANDLE's
 *     TREK_UNWIND(f)      the same; the body is unwound first, so its destructors run
 *     TREK_ONESHOT(f)     trek_word f(void *env, trek_word arg, trek_cont k); k runs at most once
 *     TREK_MULTISHOT(f)   the same; k runs any number of times, at its own addresses
 *     TREK_VIRTUAL(f)     the same; each copy of k runs elsewhere, so copies can run in parallel
 *
 * The functions are declared in stacktrek/generated.h. Those that the C guide does not name, and
 * the fields of every struct, serve the inline paths and may change between releases.
 *
 * Define TREK_CHECKED to catch raises to handlers that are not active, and TREK_NO_SHORT_NAMES to
 * have only TREK_HANDLE and so on.
 */
#ifndef TREK_STACKTREK_H
#define TREK_STACKTREK_H

#include "stacktrek/handler.h"

#ifdef __cplusplus
#define TREK_CLAUSE_(type, function, kind) trek_make_clause<type>((function), (kind))
template <typename Function> TREK_INLINE trek_clause trek_make_clause(Function function, int kind) {
    return trek_clause{reinterpret_cast<void (*)(void)>(function), static_cast<uintptr_t>(kind)};
}
#else
/* _Generic makes the wrong signature an error, where a conversion would only warn. */
#define TREK_CLAUSE_(type, function, kind)                                                         \
    ((trek_clause){(void (*)(void)) _Generic((function), type : (function)), (kind)})
#endif

#define TREK_TAIL(...) TREK_CLAUSE_(trek_plain_clause, (__VA_ARGS__), TREK_KIND_TAIL)
#define TREK_ABORT(...) TREK_CLAUSE_(trek_plain_clause, (__VA_ARGS__), TREK_KIND_ABORT)
#define TREK_UNWIND(...) TREK_CLAUSE_(trek_plain_clause, (__VA_ARGS__), TREK_KIND_UNWIND)
#define TREK_ONESHOT(...) TREK_CLAUSE_(trek_capturing_clause, (__VA_ARGS__), TREK_KIND_ONESHOT)
#define TREK_MULTISHOT(...) TREK_CLAUSE_(trek_capturing_clause, (__VA_ARGS__), TREK_KIND_MULTISHOT)
#ifdef TREK_SIGNS_RETURNS_
#define TREK_VIRTUAL(...)                                                                          \
    (trek_refuse_if_signing(),                                                                     \
     TREK_CLAUSE_(trek_capturing_clause, (__VA_ARGS__), TREK_KIND_VIRTUAL))
#else
#define TREK_VIRTUAL(...) TREK_CLAUSE_(trek_capturing_clause, (__VA_ARGS__), TREK_KIND_VIRTUAL)
#endif

#ifdef TREK_CHECKED
#define TREK_HANDLE_(body, env, clauses, count) trek_handle(body, env, clauses, count)
#define TREK_RAISE_ trek_raise_checked
#define TREK_RESUME_ trek_resume
#define TREK_RESUME_FINAL_ trek_resume_final
#define TREK_RESUME_TAIL_ trek_resume_tail
#define TREK_RESUME_FINAL_TAIL_ trek_resume_final_tail
#else
#define TREK_HANDLE_(body, env, clauses, count)                                                    \
    trek_clause trek_spare_[count];                                                                \
    trek_inline_handle(body, env, clauses, trek_spare_, count)
#define TREK_RAISE_ trek_inline_raise
#define TREK_RESUME_(k, value) trek_inline_resume(k, value, false)
#define TREK_RESUME_FINAL_(k, value) trek_inline_resume(k, value, true)
#define TREK_RESUME_TAIL_(k, value) trek_inline_resume_tail(k, value, false)
#define TREK_RESUME_FINAL_TAIL_(k, value) trek_inline_resume_tail(k, value, true)
#endif

#define TREK_HANDLE(body, env, ...)                                                                \
    __extension__({                                                                                \
        const trek_clause trek_clauses_[] = {__VA_ARGS__};                                         \
        trek_before_handle();                                                                      \
        TREK_HANDLE_((body), (env), trek_clauses_, sizeof trek_clauses_ / sizeof(trek_clause));    \
    })
#define TREK_RAISE(h, op, arg) TREK_RAISE_((h), (uintptr_t)(op), (trek_word)(arg))
#define TREK_RESUME(k, value) TREK_RESUME_((k), (trek_word)(value))
#define TREK_RESUME_FINAL(k, value) TREK_RESUME_FINAL_((k), (trek_word)(value))
#define TREK_RESUME_TAIL(k, value) TREK_RESUME_TAIL_((k), (trek_word)(value))
#define TREK_RESUME_FINAL_TAIL(k, value) TREK_RESUME_FINAL_TAIL_((k), (trek_word)(value))

/* Defines `name()`, which gives the address of `variable`, such as errno, on the thread that is
 * running now. A compiler keeps such an address across a RAISE, and across a plain function that
 * returns it, so a body that may be resumed on another thread must use this instead. */
#define TREK_THREAD_LOCAL_ACCESSOR(name, variable)                                                 \
    static __attribute__((__noinline__, __unused__)) __typeof__(variable) *name(void) {            \
        __typeof__(variable) *trek_address_ = &(variable);                                         \
        __asm__ __volatile__("" : "+r"(trek_address_) : : "memory");                               \
        return trek_address_;                                                                      \
    }

#ifndef TREK_NO_SHORT_NAMES
#define HANDLE TREK_HANDLE
#define RAISE TREK_RAISE
#define RESUME TREK_RESUME
#define RESUME_FINAL TREK_RESUME_FINAL
#define RESUME_TAIL TREK_RESUME_TAIL
#define RESUME_FINAL_TAIL TREK_RESUME_FINAL_TAIL
#endif

#endif
