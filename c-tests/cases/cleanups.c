// trek_finally, with aborts, discards and copies.
#include "effects.h"

static trek_handler outer;

static void note_name(void *env) { note("%s", (const char *)env); }
static trek_word give_five(void *env UNUSED) { return 5; }
static trek_word raise_to_outer(void *env UNUSED) { return RAISE(outer, 0, 7); }

TEST(a_cleanup_runs_after_a_normal_return) {
    CHECK_EQ(trek_finally(give_five, note_name, "done"), 5);
    CHECK_NOTES("done");
}

static trek_word third_level(void *env UNUSED) {
    return trek_finally(raise_to_outer, note_name, "3");
}
BODY(second_level) { return trek_finally(third_level, note_name, "2"); }
static trek_word first_level(void *env UNUSED) {
    return HANDLE(second_level, NULL, TREK_ONESHOT(give_continuation));
}

// Three clean-ups over two segments, then a raise.
BODY(raise_under_cleanups) {
    outer = handler;
    return trek_finally(first_level, note_name, "1");
}

CLAUSE(note_clause) {
    note("clause");
    return arg;
}

TEST(an_abort_runs_cleanups_innermost_first_and_then_its_clause) {
    CHECK_EQ(HANDLE(raise_under_cleanups, NULL, TREK_ABORT(note_clause)), 7);
    CHECK_NOTES("3 2 1 clause");
    CHECK_EQ(HANDLE(raise_under_cleanups, NULL, TREK_ABORT(note_clause),
                    TREK_ONESHOT(give_continuation)),
             7);
    CHECK_NOTES("3 2 1 clause");
}

static trek_word abort_inside(void *env UNUSED) {
    HANDLE(raise_under_cleanups, NULL, TREK_ABORT(note_clause));
    note("on");
    return 0;
}

TEST(an_abort_leaves_the_cleanups_outside_its_handler) {
    trek_finally(abort_inside, note_name, "outside");
    CHECK_NOTES("3 2 1 clause on outside");
}

TEST(a_suspension_runs_no_cleanup) {
    trek_cont k = SUSPEND(raise_under_cleanups, NULL);
    CHECK_NOTES("");
    CHECK_EQ(RESUME_FINAL(k, 4), 4);
    CHECK_NOTES("3 2 1");
}

TEST(discard_runs_cleanups_and_drop_does_not) {
    trek_drop(SUSPEND(raise_under_cleanups, NULL));
    CHECK_NOTES("");
    trek_discard(SUSPEND(raise_under_cleanups, NULL));
    CHECK_NOTES("3 2 1");
}

COPY_TEST(cleanups_run_once_for_each_copy_that_ends) {
    trek_cont k = SUSPEND_COPYING(raise_under_cleanups, NULL);
    RESUME(k, 0);
    RESUME(k, 0);
    CHECK_NOTES("3 2 1 3 2 1");
    trek_discard(k);
    CHECK_NOTES("3 2 1");
}

static void note_local(void *env) { note("%ld", *(trek_word *)env); }

static trek_word choose_then_leave(void *env) {
    trek_word *local = env;
    trek_word way = RAISE(outer, 0, 0);
    *local += way;
    if (way == 2) RAISE(outer, 1, 0);
    if (way == 3) RAISE(outer, 0, 0);
    return 0;
}

BODY(guard_a_local) {
    outer = handler;
    trek_word local = 10;
    return trek_finally(choose_then_leave, note_local, &local);
}

COPY_TEST(the_env_of_a_cleanup_denotes_the_copy_that_ends) {
    trek_cont k = (trek_cont)HANDLE_COPYING(guard_a_local, NULL, give_continuation,
                                            TREK_ABORT(give_argument));
    trek_cont later = (trek_cont)RESUME(k, 3);
    RESUME(k, 1);
    RESUME(k, 2);
    trek_discard(later);
    trek_discard(k);
    CHECK_NOTES("11 12 13 10");
}

static trek_cont saved;
static trek_handler escape;

static trek_word reenter_then_escape(void *env) {
    trek_word depth = RAISE(outer, 0, 0);
    *(trek_word *)env = depth;
    return depth > 1 ? RESUME(saved, depth - 1) : RAISE(escape, 0, 0);
}
BODY(guard_reentry) {
    outer = handler;
    trek_word local = 0;
    return trek_finally(reenter_then_escape, note_local, &local);
}
BODY(start_reentry) {
    escape = handler;
    return RESUME(saved, 3);
}

COPY_TEST(leaving_reentered_copies_runs_the_cleanup_of_each) {
    saved = SUSPEND_COPYING(guard_reentry, NULL);
    HANDLE(start_reentry, NULL, TREK_ABORT(give_argument));
    CHECK_NOTES("1 2 3");
    trek_discard(SUSPEND(start_reentry, NULL));
    CHECK_NOTES("1 2 3");
    trek_discard(saved);
    CHECK_NOTES("0");
}

static void ask_env(void *env) { note("asked=%ld", RAISE((trek_handler)env, 0, 3)); }
BODY(clean_up_by_raising) { return trek_finally(raise_to_outer, ask_env, handler); }

BODY(install_tail_for_cleanup) {
    outer = handler;
    return HANDLE(clean_up_by_raising, NULL, TREK_TAIL(give_argument));
}

TEST(a_cleanup_may_raise_to_the_handlers_where_it_stands) {
    CHECK_EQ(HANDLE(install_tail_for_cleanup, NULL, TREK_ABORT(note_clause)), 7);
    CHECK_NOTES("asked=3 clause");
    trek_discard(SUSPEND(install_tail_for_cleanup, NULL));
    CHECK_NOTES("asked=3");
}

BODY(install_abort_for_cleanup) {
    outer = handler;
    return 100 + HANDLE(clean_up_by_raising, NULL, TREK_ABORT(give_argument));
}

TEST(an_abort_from_a_cleanup_replaces_the_exit_under_way) {
    CHECK_EQ(HANDLE(install_abort_for_cleanup, NULL, TREK_ABORT(note_clause)), 103);
    CHECK_NOTES("");
}

BODY(install_chooser_for_cleanup) {
    outer = handler;
    return HANDLE(clean_up_by_raising, NULL, TREK_ONESHOT(resume_with_argument));
}

TEST(a_cleanup_may_be_suspended_during_an_abort) {
    CHECK_EQ(HANDLE(install_chooser_for_cleanup, NULL, TREK_ABORT(note_clause)), 7);
    CHECK_NOTES("asked=3 clause");
}

BODY(guard_with_env) {
    outer = handler;
    return trek_finally(raise_to_outer, ask_env, env);
}
BODY(abort_under_chooser) { return HANDLE(guard_with_env, handler, TREK_ABORT(note_clause)); }

COPY_TEST(a_copy_of_a_cleanup_finishes_its_own_abort) {
    CHECK_EQ(HANDLE_COPYING(abort_under_chooser, NULL, sum_of_both), 14);
    CHECK_NOTES("asked=0 clause asked=1 clause");
}

static void use_effects(void *env UNUSED) {
    note("%ld", HANDLE(raise_once, NULL, TREK_VIRTUAL(sum_of_both)));
    note("%ld", HANDLE(raise_once, NULL, TREK_ABORT(give_argument)));
    trek_discard(SUSPEND(raise_under_cleanups, NULL));
}
BODY(clean_up_with_effects) {
    outer = handler;
    return trek_finally(raise_to_outer, use_effects, NULL);
}

TEST(a_cleanup_may_install_handlers_and_discard) {
    HANDLE(clean_up_with_effects, NULL, TREK_ABORT(note_clause));
    CHECK_NOTES("1 0 3 2 1 clause");
    trek_discard(SUSPEND(clean_up_with_effects, NULL));
    CHECK_NOTES("1 0 3 2 1");
}

ERROR_TEST(a_cleanup_cannot_abort_out_of_a_discard, "discard") {
    trek_discard(SUSPEND(install_abort_for_cleanup, NULL));
}

ERROR_TEST(a_cleanup_cannot_suspend_during_a_discard, "discard") {
    trek_discard(SUSPEND(install_chooser_for_cleanup, NULL));
}

static trek_word cleaned;
static void count_cleanup(void *env UNUSED) { cleaned++; }
static trek_word nest_cleanups(void *env) {
    return env ? trek_finally(nest_cleanups, count_cleanup, (char *)env - 1) : RAISE(outer, 0, 0);
}
BODY(raise_under_many_cleanups) {
    outer = handler;
    return nest_cleanups((void *)2000);
}

TEST(an_abort_runs_two_thousand_cleanups) {
    HANDLE(raise_under_many_cleanups, NULL, TREK_ABORT(give_argument));
    CHECK_EQ(cleaned, 2000);
}
