// Installing and raising: tail, abort and one-shot clauses.
#include "effects.h"

#include <string.h>

BODY(give_env) { return (trek_word)env; }

TEST(a_body_that_never_raises_gives_its_value) {
    int token = 0;
    CHECK_EQ(HANDLE(give_env, &token, TREK_TAIL(give_argument)), &token);
    CHECK_EQ(HANDLE(give_env, &token, TREK_ABORT(give_argument)), &token);
    CHECK_EQ(HANDLE(give_env, &token, TREK_ONESHOT(give_continuation)), &token);
    CHECK_EQ(HANDLE(give_env, &token, TREK_MULTISHOT(give_continuation)), &token);
    CHECK_EQ(HANDLE(give_env, &token, TREK_VIRTUAL(give_continuation)), &token);
}

enum { GET, PUT };
CLAUSE(get) { return *(trek_word *)env; }
CLAUSE(put) { return *(trek_word *)env = arg; }

BODY(count_down) {
    trek_word steps = 0;
    for (trek_word n; (n = RAISE(handler, GET, 0)) > 0; steps++) RAISE(handler, PUT, n - 1);
    return steps;
}

TEST(a_tail_clause_gives_the_value_of_the_raise) {
    trek_word state = 1000;
    CHECK_EQ(HANDLE(count_down, &state, TREK_TAIL(get), TREK_TAIL(put)), 1000);
    CHECK_EQ(state, 0);
}

BODY(raise_and_go_on) {
    note("before");
    note("after=%ld", RAISE(handler, 0, 7));
    return 100;
}

TEST(an_abort_clause_gives_the_value_of_the_handle) {
    CHECK_EQ(HANDLE(raise_and_go_on, NULL, TREK_ABORT(give_argument)), 7);
    CHECK_NOTES("before");
}

CAPTURING_CLAUSE(work_around_resume) {
    note("clause=%ld", arg);
    trek_word result = RESUME_FINAL(k, arg + 1);
    note("result=%ld", result);
    return result + 1;
}

TEST(a_one_shot_clause_runs_outside_the_body) {
    CHECK_EQ(HANDLE(raise_and_go_on, NULL, TREK_ONESHOT(work_around_resume)), 101);
    CHECK_NOTES("before clause=7 after=8 result=100");
}

TEST(resume_uses_up_a_one_shot_continuation) { CHECK_EQ(RESUME(SUSPEND(raise_once, NULL), 5), 5); }

BODY(count_stacks) { return (trek_word)trek_live_stacks(); }

TEST(only_a_handler_that_can_capture_takes_a_stack) {
    CHECK_EQ(HANDLE(count_stacks, NULL, TREK_TAIL(give_argument), TREK_ABORT(give_argument)), 0);
    CHECK_EQ(HANDLE(count_stacks, NULL, TREK_TAIL(give_argument), TREK_ONESHOT(give_continuation)),
             1);
}

BODY(raise_extremes) {
    CHECK_EQ(RAISE(handler, 0, INTPTR_MIN), INTPTR_MIN);
    CHECK_EQ(RAISE(handler, 1, INTPTR_MAX), INTPTR_MAX);
    CHECK_EQ(RAISE(handler, 1, (signed char)-1), -1);
    CHECK(strcmp((const char *)RAISE(handler, 1, "text"), "text") == 0);
    return RAISE(handler, 2, -2);
}

TEST(any_word_passes_both_ways) {
    CHECK_EQ(HANDLE(raise_extremes, NULL, TREK_TAIL(give_argument),
                    TREK_ONESHOT(resume_with_argument), TREK_ABORT(give_argument)),
             -2);
}

BODY(raise_each_of_twenty) {
    for (int operation = 0; operation < 20; operation++)
        note("%ld", RAISE(handler, operation, operation));
    return 0;
}

CLAUSE(negate) { return -arg; }
CAPTURING_CLAUSE(resume_doubled) { return RESUME_FINAL(k, 2 * arg); }

#define FOUR_CLAUSES                                                                               \
    TREK_TAIL(negate), TREK_ONESHOT(resume_doubled), TREK_MULTISHOT(resume_with_argument),         \
        TREK_VIRTUAL(resume_doubled)

TEST(operations_are_numbered_by_position) {
    HANDLE(raise_each_of_twenty, NULL, FOUR_CLAUSES, FOUR_CLAUSES, FOUR_CLAUSES, FOUR_CLAUSES,
           FOUR_CLAUSES);
    CHECK_NOTES("0 2 2 6 -4 10 6 14 -8 18 10 22 -12 26 14 30 -16 34 18 38");
}

static int evaluations;
#define COUNTED(value) (count_evaluation(), (value))
static void count_evaluation(void) { evaluations++; }

BODY(raise_counted) {
    for (int i = 0; i < 3; i++) RAISE(COUNTED(handler), COUNTED(i), COUNTED(0));
    return 0;
}
CAPTURING_CLAUSE(resume_counted) { return RESUME(COUNTED(k), COUNTED(0)); }
CAPTURING_CLAUSE(tail_counted) { return RESUME_TAIL(COUNTED(k), COUNTED(0)); }
CAPTURING_CLAUSE(final_tail_counted) { return RESUME_FINAL_TAIL(COUNTED(k), COUNTED(0)); }

TEST(macros_evaluate_each_argument_once) {
    HANDLE(COUNTED(raise_counted), COUNTED(NULL), TREK_ONESHOT(resume_counted),
           TREK_ONESHOT(tail_counted), TREK_ONESHOT(final_tail_counted));
    CHECK_EQ(evaluations, 2 + 3 * 3 + 3 * 2);
    evaluations = 0;
    RESUME_FINAL(COUNTED(SUSPEND(raise_once, NULL)), COUNTED(0));
    CHECK_EQ(evaluations, 2);
}

BODY(raise_nested) { return RAISE(handler, 0, RAISE(handler, 0, RAISE(handler, 0, 1) + 1) + 1); }

TEST(macros_nest_in_their_arguments) {
    CHECK_EQ(HANDLE(raise_nested, NULL, TREK_ONESHOT(resume_doubled)), 14);
    CHECK_EQ(
        RESUME_FINAL(SUSPEND(raise_once, NULL), RESUME_FINAL(SUSPEND(raise_once, NULL), 3) + 1), 4);
    CHECK_EQ(
        HANDLE(give_env, (void *)HANDLE(give_env, &evaluations, TREK_TAIL(get)), TREK_TAIL(put)),
        &evaluations);
}

BODY(raise_to_env) { return RAISE((trek_handler)env, 0, 3) + 1000; }
BODY(pass_under_same_clause) {
    return HANDLE(raise_to_env, handler, TREK_ABORT(give_argument)) + 100;
}

TEST(a_raise_goes_to_its_own_handler_and_no_other) {
    CHECK_EQ(HANDLE(pass_under_same_clause, NULL, TREK_ABORT(give_argument)), 3);
}

typedef struct {
    trek_handler target;
    int depth;
} descent;

BODY(descend) {
    descent *way = env;
    if (!way->target) way->target = handler;
    if (way->depth-- == 0) return RAISE(way->target, 0, trek_live_stacks());
    if (way->depth % 2) return HANDLE(descend, way, TREK_ABORT(negate)) + 1;
    return HANDLE(descend, way, TREK_ONESHOT(give_continuation)) + 1;
}

CLAUSE(note_stacks) {
    note("%ld->%zu", arg, trek_live_stacks());
    return 0;
}

TEST(an_abort_frees_every_stack_that_it_skips) {
    CHECK_EQ(HANDLE(descend, (&(descent){NULL, 200}), TREK_ABORT(note_stacks)), 0);
    CHECK_EQ(HANDLE(descend, (&(descent){NULL, 200}), TREK_ABORT(note_stacks),
                    TREK_ONESHOT(resume_doubled)),
             0);
    CHECK_NOTES("100->0 101->0");
}

TEST(a_continuation_holds_every_handler_inside_it) {
    static descent way = {NULL, 200};
    trek_cont k = SUSPEND(descend, &way);
    CHECK_EQ(trek_live_stacks(), 101);
    CHECK_EQ(RESUME_FINAL(k, 5), 205);
}

CLAUSE(tail_asks_outer) { return RAISE((trek_handler)env, 0, arg + 1) + 1; }
CAPTURING_CLAUSE(one_shot_asks_outer) {
    return RESUME_FINAL(k, RAISE((trek_handler)env, 0, arg + 2));
}

BODY(install_clauses_that_raise) {
    note("%ld", HANDLE(raise_once, handler, TREK_TAIL(tail_asks_outer)));
    note("%ld", HANDLE(raise_once, handler, TREK_ABORT(tail_asks_outer)));
    note("%ld", HANDLE(raise_once, handler, TREK_ONESHOT(one_shot_asks_outer)));
    return 0;
}

TEST(a_clause_may_raise_to_an_outer_handler) {
    HANDLE(install_clauses_that_raise, NULL, TREK_ONESHOT(resume_doubled));
    CHECK_NOTES("3 3 4");
}

CLAUSE(call_back) { return RAISE((trek_handler)arg, 0, 21); }
BODY(offer_handler) { return RAISE((trek_handler)env, 0, handler); }
BODY(install_inner) { return HANDLE(offer_handler, handler, TREK_ONESHOT(resume_doubled)); }

TEST(a_tail_clause_may_raise_back_into_the_body) {
    CHECK_EQ(HANDLE(install_inner, NULL, TREK_TAIL(call_back)), 42);
}

BODY(yield_multiples) {
    for (trek_word i = 1; i <= 3; i++) note("%ld", RAISE(handler, 0, 0) * (trek_word)env);
    return 0;
}

NOINLINE static trek_cont start_multiples(trek_word factor) {
    return SUSPEND(yield_multiples, (void *)factor);
}

NOINLINE static void scribble_on_the_stack(void) {
    char junk[4096];
    char *escaped = memset(junk, 0xAB, sizeof junk);
    OPAQUE(escaped);
}

TEST(continuations_outlive_their_installer_and_interleave) {
    trek_cont tens = start_multiples(10);
    trek_cont ones = start_multiples(1);
    for (trek_word i = 1; i <= 3; i++) {
        scribble_on_the_stack();
        ones = (trek_cont)RESUME_FINAL(ones, i);
        tens = (trek_cont)RESUME_FINAL(tens, i);
    }
    CHECK(!ones && !tens);
    CHECK_NOTES("1 10 2 20 3 30");
}

BODY(pause_then_abort) {
    RAISE(handler, 0, 0);
    return RAISE(handler, 1, 9) + 1000;
}

TEST(an_abort_after_a_resume_returns_from_the_resume) {
    trek_cont k = (trek_cont)HANDLE(pause_then_abort, NULL, TREK_ONESHOT(give_continuation),
                                    TREK_ABORT(negate));
    CHECK_EQ(RESUME_FINAL(k, 0), -9);
}

BODY(pause_then_raise_to_env) {
    RAISE(handler, 0, 0);
    return RAISE((trek_handler)env, 0, 4) + 1000;
}
BODY(resume_env) { return RESUME_FINAL((trek_cont)env, 0) + 100; }
BODY(resume_under_other_handlers) {
    return HANDLE(resume_env, SUSPEND(pause_then_raise_to_env, handler),
                  TREK_ONESHOT(give_continuation));
}

TEST(a_continuation_runs_wherever_its_outer_handlers_are_active) {
    CHECK_EQ(HANDLE(resume_under_other_handlers, NULL, TREK_ONESHOT(resume_doubled)), 1108);
    CHECK_EQ(HANDLE(resume_under_other_handlers, NULL, TREK_ABORT(negate)), -4);
}

BODY(raise_many_times) {
    trek_word total = 0;
    for (trek_word i = 0; i < 10000; i++) total += RAISE(handler, 0, i);
    return total;
}
CAPTURING_CLAUSE(add_one_after) { return RESUME_FINAL(k, arg) + 1; }

TEST(resumes_that_are_not_in_tail_position_pile_up) {
    CHECK_EQ(HANDLE(raise_many_times, NULL, TREK_ONESHOT(add_one_after)), 49995000 + 10000);
}

TEST(discard_and_drop_free_every_stack) {
    trek_discard(SUSPEND(descend, (&(descent){NULL, 20})));
    CHECK_EQ(trek_live_stacks(), 0);
    trek_drop(SUSPEND(descend, (&(descent){NULL, 20})));
}

TEST(the_extern_handle_keeps_its_own_copy_of_the_clauses) {
    trek_clause clauses[] = {TREK_ONESHOT(give_continuation), TREK_ABORT(negate)};
    trek_cont k = (trek_cont)trek_handle(pause_then_abort, NULL, clauses, 2);
    void *erased = memset(clauses, 0, sizeof clauses);
    OPAQUE(erased);
    CHECK_EQ(trek_resume_final(k, 0), -9);
}

BODY(raise_by_function) { return trek_raise(handler, 0, 2) + trek_raise(handler, 1, 10); }

TEST(macros_and_functions_mix) {
    CHECK_EQ(HANDLE(raise_by_function, NULL, TREK_TAIL(negate), TREK_ONESHOT(resume_doubled)), 18);
}
