// Frames that own something, clauses that hold their continuation, and unwinding with no C++.
#include "effects.h"

#include <stdlib.h>
#include <string.h>

static int blocks;

typedef struct {
    trek_handler coin;
    char *path;
} walker;

static void copy_path(void *env) {
    walker *own = env;
    own->path = strcpy(malloc(8), own->path);
    blocks++;
}

static void free_path(void *env) {
    free(((walker *)env)->path);
    blocks--;
}

static trek_word take_two_steps(void *env) {
    walker *own = env;
    for (int step = 0; step < 2; step++) {
        trek_word side = RAISE(own->coin, 0, 0);
        strcat(own->path, side ? "R" : "L");
    }
    note("%s", own->path);
    return 1;
}

BODY(own_a_path) {
    walker own = {env ? env : handler, calloc(8, 1)};
    blocks++;
    return trek_finally_owning(take_two_steps, free_path, copy_path, &own);
}

BODY(own_a_path_on_another_segment) {
    return HANDLE(own_a_path, handler, TREK_ONESHOT(give_continuation));
}

CAPTURING_CLAUSE(copy_twice_and_drop) {
    trek_word total = RESUME(k, 0);
    total += RESUME(k, 1);
    trek_drop(k);
    return total;
}

COPY_TEST(each_copy_owns_a_block) {
    CHECK_EQ(HANDLE_COPYING(own_a_path, NULL, sum_of_both), 4);
    CHECK_EQ(HANDLE_COPYING(own_a_path_on_another_segment, NULL, sum_of_both), 4);
    CHECK_EQ(HANDLE_COPYING(own_a_path, NULL, copy_twice_and_drop), 4);
    CHECK_NOTES("LL LR RL RR LL LR RL RR LL LR RL RR");
    CHECK_EQ(blocks, 0);
}

static void note_plain(void *env UNUSED) { note("plain"); }

static trek_word own_inside(void *handler) { return own_a_path(NULL, handler); }

BODY(own_inside_a_plain_cleanup) { return trek_finally(own_inside, note_plain, handler); }

COPY_TEST(a_drop_runs_only_the_cleanups_that_own) {
    trek_drop(SUSPEND_COPYING(own_inside_a_plain_cleanup, NULL));
    CHECK_NOTES("");
    trek_discard(SUSPEND_COPYING(own_inside_a_plain_cleanup, NULL));
    trek_unwind(SUSPEND_COPYING(own_inside_a_plain_cleanup, NULL));
    CHECK_NOTES("plain plain");
    CHECK_EQ(blocks, 0);
}

TEST(an_unwinding_clause_runs_after_the_cleanups) {
    CHECK_EQ(HANDLE(own_inside_a_plain_cleanup, NULL, TREK_UNWIND(give_argument)), 0);
    CHECK_EQ(HANDLE(own_a_path_on_another_segment, NULL, TREK_UNWIND(give_argument),
                    TREK_ONESHOT(give_continuation)),
             0);
    CHECK_NOTES("plain");
    CHECK_EQ(blocks, 0);
}

static trek_handler outer;

CAPTURING_CLAUSE(leave_for_outer) {
    if (env) RESUME_FINAL(k, 0);
    return RAISE(outer, 0, 7);
}

CAPTURING_CLAUSE(hold_and_leave) { return trek_holding(leave_for_outer, env, arg, k); }

static trek_word wait_once(void *handler) { return RAISE((trek_handler)handler, 0, 0); }

BODY(wait_inside_a_cleanup) { return trek_finally(wait_once, note_plain, handler); }

BODY(wait_under_a_holder) {
    outer = handler;
    return HANDLE(wait_inside_a_cleanup, env, TREK_ONESHOT(hold_and_leave));
}

TEST(a_held_continuation_ends_with_its_clause) {
    for (trek_word resumes_first = 0; resumes_first < 2; resumes_first++) {
        void *env = (void *)resumes_first;
        CHECK_EQ(HANDLE(wait_under_a_holder, env, TREK_ABORT(give_argument)), 7);
        CHECK_EQ(HANDLE(wait_under_a_holder, env, TREK_UNWIND(give_argument)), 7);
        trek_discard(SUSPEND(wait_under_a_holder, env));
        CHECK_NOTES("plain plain plain");
    }
}

CAPTURING_CLAUSE(hold_and_give) { return trek_holding(give_continuation, env, arg, k); }

TEST(a_held_continuation_outlasts_a_clause_that_returns) {
    trek_cont k = as_continuation(HANDLE(raise_once, NULL, TREK_ONESHOT(hold_and_give)));
    CHECK_EQ(RESUME(k, 3), 3);
}
