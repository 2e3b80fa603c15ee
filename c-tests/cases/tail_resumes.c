// RESUME_TAIL and RESUME_FINAL_TAIL run in constant stack, at -O0 too.
#include "effects.h"

enum { SLACK_KIB = 2048 };

BODY(add_up_answers) {
    trek_word total = 0;
    for (trek_word left = (trek_word)env; left > 0; left--) total += RAISE(handler, 0, 2);
    return total;
}

CAPTURING_CLAUSE(tail) { return RESUME_TAIL(k, arg); }
CAPTURING_CLAUSE(final_tail) { return RESUME_FINAL_TAIL(k, arg); }

NATIVE_TEST(ten_million_tail_resumes_take_flat_memory) {
    long before = status_kib("VmHWM");
    CHECK_EQ(HANDLE(add_up_answers, (void *)10000000, TREK_ONESHOT(tail)), 20000000);
    CHECK_LT(status_kib("VmHWM") - before, SLACK_KIB);
}

static void check_same_frame(char **first, char *frame) {
    if (!*first) *first = frame;
    CHECK_EQ(frame - *first, 0);
}

CAPTURING_CLAUSE(final_tail_at_one_depth) {
    static char *first;
    check_same_frame(&first, __builtin_frame_address(0));
    return RESUME_FINAL_TAIL(k, arg);
}

TEST(a_tail_resume_leaves_no_frame) {
    CHECK_EQ(HANDLE(add_up_answers, (void *)1000, TREK_ONESHOT(final_tail_at_one_depth)), 2000);
}

COPY_TEST(a_final_tail_resume_of_a_multi_shot_continuation_leaves_no_frame) {
    CHECK_EQ(HANDLE_COPYING(add_up_answers, (void *)1000, final_tail_at_one_depth), 2000);
}

static trek_cont previous;

CAPTURING_CLAUSE(tail_of_a_copy) {
    static char *first;
    check_same_frame(&first, __builtin_frame_address(0));
    if (previous) trek_drop(previous);
    previous = k;
    return RESUME_TAIL(k, arg);
}

COPY_TEST(a_tail_resume_of_a_copy_leaves_the_continuation_usable) {
    CHECK_EQ(HANDLE_COPYING(add_up_answers, (void *)100, tail_of_a_copy), 200);
    CHECK_EQ(RESUME_FINAL(previous, 7), 205);
}

NATIVE_COPY_TEST(a_long_line_of_copies_of_copies_takes_flat_memory) {
    long before = status_kib("VmHWM");
    CHECK_EQ(HANDLE_COPYING(add_up_answers, (void *)200000, tail_of_a_copy), 400000);
    trek_drop(previous);
    CHECK_LT(status_kib("VmHWM") - before, SLACK_KIB);
}

static trek_cont waiting;

CAPTURING_CLAUSE(switch_to_the_other) {
    trek_cont other = waiting;
    waiting = k;
    if (!other) return 0;
    return RESUME_FINAL_TAIL(other, arg);
}

BODY(take_turns) {
    trek_word count = 0;
    while (count < 1000000) count = RAISE(handler, 0, count + 1);
    return count;
}

NATIVE_TEST(a_tail_resume_may_run_another_handlers_continuation) {
    long before = status_kib("VmHWM");
    HANDLE(take_turns, NULL, TREK_ONESHOT(switch_to_the_other));
    CHECK_EQ(HANDLE(take_turns, NULL, TREK_ONESHOT(switch_to_the_other)), 1000000);
    trek_discard(waiting);
    CHECK_LT(status_kib("VmHWM") - before, SLACK_KIB);
}

CLAUSE(abort_into_env) { return RESUME_FINAL_TAIL((trek_cont)env, 11); }

TEST(an_abort_clause_may_resume_in_tail_position) {
    CHECK_EQ(HANDLE(raise_once, SUSPEND(raise_once, NULL), TREK_ABORT(abort_into_env)) + 1, 12);
    CHECK_EQ(HANDLE(raise_once, SUSPEND(raise_once, NULL), TREK_ABORT(abort_into_env),
                    TREK_ONESHOT(tail)) +
                 1,
             12);
}

CAPTURING_CLAUSE(tail_after_other_effects) {
    trek_word extra = HANDLE(add_up_answers, (void *)3, TREK_ONESHOT(final_tail));
    extra += HANDLE(raise_once, NULL, TREK_ABORT(give_argument));
    extra += RESUME_FINAL(SUSPEND(raise_once, NULL), 1);
    return RESUME_FINAL_TAIL(k, arg + extra);
}

TEST(a_clause_may_use_other_handlers_before_its_tail_resume) {
    CHECK_EQ(HANDLE(add_up_answers, (void *)10, TREK_ONESHOT(tail_after_other_effects)), 90);
}

BODY(pause_twice) {
    trek_word first = RAISE(handler, 0, 0);
    return 10 * first + RAISE(handler, 0, 0);
}

static trek_cont paused;

CAPTURING_CLAUSE(tail_after_own_resume) {
    if (paused) return (trek_word)k;
    paused = k;
    trek_cont next = (trek_cont)RESUME_FINAL(k, 1);
    return RESUME_FINAL_TAIL(next, 2);
}

TEST(a_clause_may_resume_before_its_tail_resume) {
    CHECK_EQ(HANDLE(pause_twice, NULL, TREK_ONESHOT(tail_after_own_resume)), 12);
}

static trek_handler chooser;

CAPTURING_CLAUSE(choose_then_resume_another) {
    trek_discard(k);
    trek_word choice = RAISE(chooser, 0, 0);
    return RESUME_FINAL_TAIL(SUSPEND(raise_once, NULL), choice + 1);
}

BODY(install_chooser_clause) {
    chooser = handler;
    return 10 * HANDLE(raise_once, NULL, TREK_ONESHOT(choose_then_resume_another));
}

COPY_TEST(a_copied_clause_may_end_in_a_tail_resume) {
    CHECK_EQ(HANDLE_COPYING(install_chooser_clause, NULL, sum_of_both), 30);
}

CAPTURING_CLAUSE(tail_from_an_odd_frame) {
    _Alignas(128) volatile char aligned[128];
    volatile char sized[arg + 100];
    aligned[0] = sized[0] = 1;
    return RESUME_FINAL_TAIL(k, aligned[0] + sized[0]);
}

TEST(a_tail_resume_leaves_a_realigned_frame_of_variable_size) {
    CHECK_EQ(HANDLE(add_up_answers, (void *)100000, TREK_ONESHOT(tail_from_an_odd_frame)), 200000);
}
