// Handlers and continuations inside multi-shot continuations, and the two kinds in each other.
#include "effects.h"

static trek_handler chooser;

CLAUSE(add_to_state) { return *(trek_word *)env += arg; }
CAPTURING_CLAUSE(add_to_state_and_resume) { return RESUME_FINAL(k, *(trek_word *)env += arg); }

BODY(update_around_choice) {
    RAISE(handler, 0, 10);
    trek_word choice = RAISE(chooser, 0, 0);
    return RAISE(handler, 0, choice + 1);
}

static trek_word noted(trek_word result, trek_word state) {
    note("%ld/%ld", result, state);
    return 0;
}

BODY(install_tail_state) {
    chooser = handler;
    trek_word state = 100;
    trek_word result = HANDLE(update_around_choice, &state, TREK_TAIL(add_to_state));
    return noted(result, state);
}

BODY(install_one_shot_state) {
    chooser = handler;
    trek_word state = 100;
    trek_word result = HANDLE(update_around_choice, &state, TREK_ONESHOT(add_to_state_and_resume));
    return noted(result, state);
}

COPY_TEST(the_env_of_a_handler_in_a_copy_denotes_the_running_copy) {
    HANDLE_COPYING(install_tail_state, NULL, sum_of_both);
    CHECK_NOTES("111/111 112/112");
    HANDLE_COPYING(install_one_shot_state, NULL, sum_of_both);
    CHECK_NOTES("111/111 112/112");
}

BODY(abort_after_choice) {
    trek_word choice = RAISE(chooser, 0, 0);
    return RAISE(handler, 0, choice + 1) + 1000;
}

BODY(install_abort) {
    chooser = handler;
    trek_word state = 100;
    trek_word result = HANDLE(abort_after_choice, &state, TREK_ABORT(add_to_state));
    return noted(result, state);
}

COPY_TEST(an_abort_to_a_handler_in_a_copy_stays_in_that_copy) {
    HANDLE_COPYING(install_abort, NULL, sum_of_both);
    CHECK_NOTES("101/101 102/102");
}

enum { LEVELS = 40 };
static trek_handler levels[LEVELS];
static int installed;

BODY(nest_states) {
    if (installed > 0) levels[installed - 1] = handler;
    else chooser = handler;
    if (installed == LEVELS) {
        trek_word choice = RAISE(chooser, 0, 0);
        for (int i = 0; i < LEVELS; i++) CHECK_EQ(RAISE(levels[i], 0, choice + 1), i + choice + 1);
        return 0;
    }
    trek_word state = installed++;
    trek_word inner = state % 3 ? HANDLE(nest_states, &state, TREK_ONESHOT(add_to_state_and_resume))
                                : HANDLE(nest_states, &state, TREK_TAIL(add_to_state));
    return inner + state;
}

COPY_TEST(handlers_kept_outside_denote_their_running_copies) {
    CHECK_EQ(HANDLE_COPYING(nest_states, NULL, sum_of_both), LEVELS * (LEVELS - 1) + 3 * LEVELS);
}

CLAUSE(give_env) { return (trek_word)env; }
CAPTURING_CLAUSE(resume_with_env) { return RESUME_FINAL(k, env); }

BODY(ask_a_later_handler) {
    trek_handler later = (trek_handler)RAISE(chooser, 0, 0);
    note("%ld", RAISE(later, 0, 0) + RAISE(handler, 0, 0));
    return 0;
}
BODY(install_asker) {
    chooser = handler;
    return HANDLE(ask_a_later_handler, (void *)1, TREK_ONESHOT(resume_with_env));
}

static trek_cont saved;

BODY(offer_to_saved) { return RESUME(saved, handler); }

COPY_TEST(a_copy_may_be_handed_a_handler_installed_after_its_capture) {
    saved = SUSPEND_COPYING(install_asker, NULL);
    HANDLE(offer_to_saved, (void *)20, TREK_ONESHOT(resume_with_env));
    HANDLE(offer_to_saved, (void *)300, TREK_TAIL(give_env));
    trek_drop(saved);
    CHECK_NOTES("21 301");
}

BODY(visit_or_be_visited) {
    trek_handler visitor = chooser;
    chooser = handler;
    if (!visitor) return RESUME(saved, 2);
    return 10 * RAISE(visitor, 0, 0) + RAISE(handler, 0, 0);
}
BODY(install_after_capture) {
    void *name = (void *)RAISE(handler, 0, 0);
    return HANDLE(visit_or_be_visited, name, TREK_TAIL(give_env));
}

TEST(a_handler_installed_in_a_virtual_copy_denotes_its_makers_inside_another) {
    saved = (trek_cont)HANDLE(install_after_capture, NULL, TREK_VIRTUAL(give_continuation));
    CHECK_EQ(RESUME(saved, 1), 12);
    trek_drop(saved);
}

BODY(count_in_steps) {
    volatile trek_word count = 0;
    trek_word step = RAISE(chooser, 0, 0);
    for (int i = 0; i < 2; i++) {
        RAISE(handler, 0, 0);
        count += step;
        note("%ld", count);
    }
    return 0;
}
BODY(leave_inner_suspended) {
    chooser = handler;
    return (trek_word)SUSPEND(count_in_steps, NULL);
}

COPY_TEST(two_copies_each_leave_a_suspended_inner_continuation) {
    trek_cont outer = SUSPEND_COPYING(leave_inner_suspended, NULL);
    trek_cont inner[] = {(trek_cont)RESUME(outer, 1), (trek_cont)RESUME(outer, 10),
                         (trek_cont)RESUME_FINAL(outer, 100)};
    CHECK(inner[0] != inner[1] && inner[1] != inner[2] && inner[0] != inner[2]);
    for (int i = 0; i < 6; i++) inner[i % 3] = (trek_cont)RESUME_FINAL(inner[i % 3], 0);
    CHECK_NOTES("1 10 100 2 20 200");
}

COPY_TEST(an_inner_continuation_of_one_copy_is_discarded_while_another_waits) {
    trek_cont outer = SUSPEND_COPYING(leave_inner_suspended, NULL);
    trek_cont first = (trek_cont)RESUME(outer, 1);
    trek_cont second = (trek_cont)RESUME(outer, 10);
    trek_discard(outer);
    trek_discard(second);
    trek_discard((trek_cont)RESUME_FINAL(first, 0));
    CHECK_NOTES("1");
}

BODY(run_sibling) {
    volatile trek_word mine = RAISE(chooser, 0, 0);
    trek_cont sibling = (trek_cont)RAISE(handler, 0, 0);
    trek_word theirs = sibling ? RESUME_FINAL(sibling, NULL) : 0;
    return 10 * theirs + mine;
}
BODY(leave_sibling_suspended) {
    chooser = handler;
    return (trek_word)SUSPEND(run_sibling, NULL);
}

COPY_TEST(an_inner_continuation_resumes_its_twin_from_another_copy) {
    trek_cont outer = SUSPEND_COPYING(leave_sibling_suspended, NULL);
    trek_cont first = (trek_cont)RESUME(outer, 1);
    trek_cont second = (trek_cont)RESUME_FINAL(outer, 2);
    CHECK_EQ(RESUME_FINAL(first, second), 21);
}

// Bit n says whether the handler at depth n copies in place.
static unsigned kinds;

enum { DEPTH = 3 };
static trek_handler choosers[DEPTH];

BODY(nest_choosers) {
    trek_word depth = (trek_word)env;
    if (depth > 0) choosers[depth - 1] = handler;
    if (depth == DEPTH) {
        trek_word bits[DEPTH];
        for (int i = 0; i < DEPTH; i++) bits[i] = RAISE(choosers[i], 0, 0);
        return bits[0] + 2 * bits[1] + 4 * bits[2];
    }
    void *next = (void *)(depth + 1);
    return kinds >> depth & 1 ? HANDLE(nest_choosers, next, TREK_MULTISHOT(sum_of_both))
                              : HANDLE(nest_choosers, next, TREK_VIRTUAL(sum_of_both));
}

TEST(the_two_kinds_nest_in_each_other_in_every_order) {
    for (kinds = 0; kinds < 1 << DEPTH; kinds++) CHECK_EQ(nest_choosers(NULL, NULL), 28);
}

BODY(alternate_kinds) {
    trek_word bits[8];
    for (int i = 0; i < 8; i++) bits[i] = RAISE(handler, i % 2, 0);
    trek_word total = 0;
    for (int i = 0; i < 8; i++) total += bits[i] << i;
    return total;
}

TEST(one_handler_alternates_the_two_kinds) {
    CHECK_EQ(HANDLE(alternate_kinds, NULL, TREK_MULTISHOT(sum_of_both), TREK_VIRTUAL(sum_of_both)),
             255 * 128);
}
