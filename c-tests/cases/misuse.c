// Misuse that is always caught, and misuse that TREK_CHECKED catches.
#include "effects.h"

#define USED_UP "used up"
#define NOT_ACTIVE "not active"

static trek_cont finished(void) {
    trek_cont k = SUSPEND(raise_once, NULL);
    RESUME_FINAL(k, 0);
    return k;
}

ERROR_TEST(a_finished_continuation_cannot_be_resumed, USED_UP) { RESUME_FINAL(finished(), 0); }
ERROR_TEST(a_finished_continuation_cannot_be_copied, USED_UP) { RESUME(finished(), 0); }
ERROR_TEST(a_finished_continuation_cannot_be_discarded, USED_UP) { trek_discard(finished()); }
ERROR_TEST(a_finished_continuation_cannot_be_dropped, USED_UP) { trek_drop(finished()); }
ERROR_TEST(a_null_continuation_is_caught, "continuation") { RESUME_FINAL((trek_cont)NULL, 0); }

ERROR_TEST(a_continuation_is_caught_after_its_stack_is_reused, USED_UP) {
    trek_cont k = finished();
    SUSPEND(raise_once, NULL);
    RESUME_FINAL(k, 0);
}

ERROR_TEST(a_continuation_is_caught_after_its_stack_is_reused_65536_times, USED_UP) {
    trek_cont k = finished();
    for (int i = 1; i < 1 << 16; i++) finished();
    SUSPEND(raise_once, NULL);
    RESUME_FINAL(k, 0);
}

ERROR_TEST(a_continuation_is_caught_after_its_stack_is_given_back, USED_UP) {
    trek_cont k = finished();
    trek_trim();
    RESUME_FINAL(k, 0);
}

ERROR_TEST(a_continuation_is_caught_after_its_stack_is_given_back_and_taken_again, USED_UP) {
    trek_cont k = finished();
    trek_trim();
    SUSPEND(raise_once, NULL);
    RESUME_FINAL(k, 0);
}

BODY(raise_twice) { return RAISE(handler, 0, 0) + RAISE(handler, 0, 0); }

ERROR_TEST(a_continuation_is_caught_when_its_body_has_raised_again, USED_UP) {
    trek_cont k = SUSPEND(raise_twice, NULL);
    RESUME(k, 0);
    RESUME(k, 0);
}

BODY(resume_own_continuation) { return RESUME_FINAL((trek_cont)RAISE(handler, 0, 0), 0); }

ERROR_TEST(a_running_continuation_cannot_be_resumed, USED_UP) {
    trek_cont k = SUSPEND(resume_own_continuation, NULL);
    RESUME_FINAL(k, k);
}

ERROR_COPY_TEST(a_multi_shot_continuation_is_used_up_by_its_last_shot, USED_UP) {
    trek_cont k = SUSPEND_COPYING(raise_twice, NULL);
    RESUME(k, 0);
    RESUME_FINAL(k, 0);
    RESUME(k, 0);
}

ERROR_COPY_TEST(a_dropped_continuation_cannot_be_resumed, USED_UP) {
    trek_cont k = SUSPEND_COPYING(raise_twice, NULL);
    RESUME(k, 0);
    trek_drop(k);
    RESUME(k, 0);
}

CAPTURING_CLAUSE(discard_then_tail_resume) {
    trek_discard(k);
    return RESUME_TAIL(k, 0);
}
CAPTURING_CLAUSE(resume_then_final_tail_resume) {
    RESUME_FINAL(k, 0);
    return RESUME_FINAL_TAIL(k, 0);
}

ERROR_TEST(a_tail_resume_is_checked, USED_UP) {
    HANDLE(raise_once, NULL, TREK_ONESHOT(discard_then_tail_resume));
}

ERROR_TEST(a_final_tail_resume_is_checked, USED_UP) {
    HANDLE(raise_once, NULL, TREK_ONESHOT(resume_then_final_tail_resume));
}

#ifdef TREK_CHECKED

static trek_handler leaked;

// Leaks its handler the first time, and raises to that one the second time, from the same place.
BODY(leak_or_raise) {
    if (leaked) return RAISE(leaked, 0, 0);
    leaked = handler;
    return 0;
}

ERROR_TEST(a_handler_is_caught_after_its_scope, NOT_ACTIVE) {
    HANDLE(leak_or_raise, NULL, TREK_TAIL(give_argument));
    RAISE(leaked, 0, 0);
}

ERROR_TEST(a_tail_handler_is_caught_when_another_has_its_place, NOT_ACTIVE) {
    for (volatile int i = 0; i < 2; i++) HANDLE(leak_or_raise, NULL, TREK_TAIL(give_argument));
}

ERROR_TEST(an_abort_handler_is_caught_when_another_has_its_place, NOT_ACTIVE) {
    for (volatile int i = 0; i < 2; i++) HANDLE(leak_or_raise, NULL, TREK_ABORT(give_argument));
}

ERROR_TEST(a_one_shot_handler_is_caught_when_another_has_its_stack, NOT_ACTIVE) {
    for (volatile int i = 0; i < 2; i++)
        HANDLE(leak_or_raise, NULL, TREK_ONESHOT(resume_with_argument));
}

ERROR_TEST(a_handler_is_caught_after_its_stack_is_given_back, NOT_ACTIVE) {
    HANDLE(leak_or_raise, NULL, TREK_ONESHOT(resume_with_argument));
    trek_trim();
    RAISE(leaked, 0, 0);
}

BODY(leak_and_raise_to_env) {
    leaked = handler;
    return RAISE((trek_handler)env, 0, 0);
}
BODY(install_leaker) { return HANDLE(leak_and_raise_to_env, handler, TREK_TAIL(give_argument)); }

ERROR_TEST(a_handler_that_an_abort_skipped_is_caught, NOT_ACTIVE) {
    HANDLE(install_leaker, NULL, TREK_ABORT(give_argument));
    RAISE(leaked, 0, 0);
}

ERROR_TEST(a_handler_in_a_suspended_continuation_is_caught, NOT_ACTIVE) {
    SUSPEND(install_leaker, NULL);
    RAISE(leaked, 0, 0);
}

BODY(pass_own_handler) { return RAISE(handler, 0, handler); }
CLAUSE(abort_again) { return RAISE((trek_handler)arg, 0, arg); }
CAPTURING_CLAUSE(capture_again) { return RAISE((trek_handler)arg, 0, k); }

ERROR_TEST(an_abort_clause_cannot_raise_to_its_own_handler, NOT_ACTIVE) {
    HANDLE(pass_own_handler, NULL, TREK_ABORT(abort_again));
}

ERROR_TEST(a_capturing_clause_cannot_raise_to_its_own_handler, NOT_ACTIVE) {
    HANDLE(pass_own_handler, NULL, TREK_ONESHOT(capture_again));
}

BODY(raise_to_env_again_later) {
    RAISE((trek_handler)env, 0, 0);
    RAISE(handler, 0, 0);
    return RAISE((trek_handler)env, 0, 0);
}
BODY(let_continuation_escape) { return (trek_word)SUSPEND(raise_to_env_again_later, handler); }

ERROR_TEST(a_continuation_is_caught_outside_a_handler_that_it_uses, NOT_ACTIVE) {
    RESUME_FINAL((trek_cont)HANDLE(let_continuation_escape, NULL, TREK_TAIL(give_argument)), 0);
}

static trek_cont saved;

BODY(leak_and_reenter) {
    return leaked ? RAISE(leaked, 0, 0) : (leaked = handler, RESUME(saved, 0));
}
BODY(install_in_each_copy) {
    RAISE(handler, 0, 0);
    return HANDLE(leak_and_reenter, NULL, TREK_TAIL(give_argument));
}

ERROR_TEST(a_handler_of_a_swapped_out_copy_is_caught, NOT_ACTIVE) {
    saved = (trek_cont)HANDLE(install_in_each_copy, NULL, TREK_MULTISHOT(give_continuation));
    RESUME(saved, 0);
}

CLAUSE(tail_resume_env) { return RESUME_TAIL((trek_cont)env, 0); }

ERROR_TEST(a_tail_resume_in_a_tail_clause_is_caught, "tail clause") {
    HANDLE(raise_once, SUSPEND(raise_once, NULL), TREK_TAIL(tail_resume_env));
}

ERROR_TEST(a_null_handler_is_caught, "handler") { RAISE((trek_handler)NULL, 0, 0); }

#endif

BODY(raise_operation_in_env) { return RAISE(handler, (trek_word)env, 0); }

ERROR_TEST(an_operation_past_the_last_is_caught, "operation") {
    HANDLE(raise_operation_in_env, (void *)2, TREK_TAIL(give_argument), TREK_ABORT(give_argument));
}

ERROR_TEST(a_negative_operation_is_caught, "operation") {
    HANDLE(raise_operation_in_env, (void *)-1, TREK_ONESHOT(resume_with_argument));
}

ERROR_TEST(a_clause_of_no_known_kind_is_refused, "kind") {
    trek_clause clause = TREK_TAIL(give_argument);
    clause.kind = 99;
    trek_handle(raise_once, NULL, &clause, 1);
}
