// The API under test, and the bodies and clauses that many cases need.
#ifndef EFFECTS_H
#define EFFECTS_H

#include "harness.h"

// With TEST_EXTERN the same cases run through the functions that callers with no preprocessor use.
#ifdef TEST_EXTERN
#define TREK_NO_SHORT_NAMES
#define CLAUSES(...) ((const trek_clause[]){__VA_ARGS__})
#define HANDLE(body, env, ...)                                                                     \
    trek_handle(body, env, CLAUSES(__VA_ARGS__), sizeof CLAUSES(__VA_ARGS__) / sizeof(trek_clause))
#define RAISE(handler, operation, arg) trek_raise(handler, operation, (trek_word)(arg))
#define RESUME(k, value) trek_resume(k, (trek_word)(value))
#define RESUME_FINAL(k, value) trek_resume_final(k, (trek_word)(value))
#define RESUME_TAIL(k, value) trek_resume_tail(k, (trek_word)(value))
#define RESUME_FINAL_TAIL(k, value) trek_resume_final_tail(k, (trek_word)(value))
#endif

#include <stacktrek.h>

#define BODY(name) static trek_word name(void *env UNUSED, trek_handler handler UNUSED)
#define CLAUSE(name) static trek_word name(void *env UNUSED, trek_word arg UNUSED)
#define CAPTURING_CLAUSE(name)                                                                     \
    static trek_word name(void *env UNUSED, trek_word arg UNUSED, trek_cont k)

// Installs `clause` as operation 0 with the running COPY_TEST's kind. Other clauses may follow.
#define HANDLE_COPYING(body, env, clause, ...)                                                     \
    (running_case->in_place ? HANDLE(body, env, TREK_MULTISHOT(clause), ##__VA_ARGS__)             \
                            : HANDLE(body, env, TREK_VIRTUAL(clause), ##__VA_ARGS__))

// Starts a body that raises operation 0, and gives its continuation.
#define SUSPEND(body, env) as_continuation(HANDLE(body, env, TREK_ONESHOT(give_continuation)))
#define SUSPEND_COPYING(body, env) as_continuation(HANDLE_COPYING(body, env, give_continuation))

static inline trek_cont as_continuation(trek_word word) { return (trek_cont)word; }

UNUSED BODY(raise_once) { return RAISE(handler, 0, 0); }

UNUSED CLAUSE(give_argument) { return arg; }

UNUSED CAPTURING_CLAUSE(give_continuation) { return (trek_word)k; }

UNUSED CAPTURING_CLAUSE(resume_with_argument) { return RESUME_FINAL(k, arg); }

// Resumes with 0 and with 1, and adds the results.
UNUSED CAPTURING_CLAUSE(sum_of_both) {
    trek_word first = RESUME(k, 0);
    return first + RESUME_FINAL(k, 1);
}

#endif
