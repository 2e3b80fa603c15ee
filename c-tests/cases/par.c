// trek_par.
#include "effects.h"

#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>

static void use_threads(const char *count) { CHECK_EQ(setenv("STACKTREK_THREADS", count, 1), 0); }
static void do_nothing(void *env UNUSED) {}

static void fibonacci(void *env) {
    trek_word *n = env;
    if (*n < 2) return;
    trek_word smaller[] = {*n - 1, *n - 2};
    trek_par(fibonacci, &smaller[0], fibonacci, &smaller[1]);
    *n = smaller[0] + smaller[1];
}

static void check_fibonacci(void) {
    trek_word n = 16;
    fibonacci(&n);
    CHECK_EQ(n, 987);
}

TEST(par_nests_on_one_thread) {
    use_threads("1");
    check_fibonacci();
}

TEST(par_nests_on_more_threads_than_cores) {
    use_threads("8");
    check_fibonacci();
}

static void meet(void *env) {
    atomic_int *arrived = env;
    atomic_fetch_add(arrived, 1);
    while (atomic_load(arrived) < 2) sched_yield();
}

TEST(the_branches_run_at_the_same_time) {
    use_threads("2");
    atomic_int arrived = 0;
    trek_par(meet, &arrived, meet, &arrived);
    CHECK_EQ(arrived, 2);
}

NATIVE_TEST(the_pool_starts_at_first_use_with_the_size_asked_for) {
    use_threads("5");
    CHECK_EQ(HANDLE(raise_once, NULL, TREK_VIRTUAL(sum_of_both)), 1);
    CHECK_EQ(status_kib("Threads"), 1);
    trek_par(do_nothing, NULL, do_nothing, NULL);
    CHECK(status_kib("Threads") == 5 || status_kib("Threads") == 6);
}

ERROR_TEST(a_bad_thread_count_is_refused, "STACKTREK_THREADS") {
    use_threads("many");
    trek_par(do_nothing, NULL, do_nothing, NULL);
}

typedef struct {
    trek_cont k;
    trek_word value;
} branch;

static void resume_branch(void *env) {
    branch *side = env;
    side->value = RESUME(side->k, side->value);
}

CAPTURING_CLAUSE(sum_in_parallel) {
    branch sides[] = {{k, 0}, {k, 1}};
    trek_par(resume_branch, &sides[0], resume_branch, &sides[1]);
    trek_drop(k);
    return sides[0].value + sides[1].value;
}

BODY(choose_bits) {
    trek_word number = 0;
    trek_ref ref = trek_ref_of(&number);
    for (int i = 0; i < 10; i++) {
        trek_word bit = RAISE(handler, 0, 0);
        *(trek_word *)trek_deref(ref) = 2 * number + bit;
    }
    return number;
}

TEST(branches_resume_one_virtual_continuation_at_once) {
    use_threads("8");
    for (int round = 0; round < 5; round++)
        CHECK_EQ(HANDLE(choose_bits, NULL, TREK_VIRTUAL(sum_in_parallel)), 1023 * 512);
}

BODY(par_around_choice) {
    check_fibonacci();
    trek_word choice = RAISE(handler, 0, 0);
    check_fibonacci();
    return choice + RAISE(handler, 1, 10);
}

COPY_TEST(par_works_inside_handlers_and_copies) {
    use_threads("4");
    CHECK_EQ(
        HANDLE_COPYING(par_around_choice, NULL, sum_of_both, TREK_ONESHOT(resume_with_argument)),
        21);
}

static void search_with_par_inside(void *env) {
    *(trek_word *)env =
        HANDLE_COPYING(par_around_choice, NULL, sum_of_both, TREK_ABORT(give_argument));
}

COPY_TEST(branches_have_handlers_of_their_own) {
    use_threads("4");
    trek_word results[2] = {0};
    trek_par(search_with_par_inside, &results[0], search_with_par_inside, &results[1]);
    CHECK(results[0] == 20 && results[1] == 20);
}

static void raise_to_env(void *env) { RAISE((trek_handler)env, 0, 0); }
BODY(raise_from_first_branch) {
    trek_par(raise_to_env, handler, do_nothing, NULL);
    return 0;
}
BODY(raise_from_second_branch) {
    trek_par(do_nothing, NULL, raise_to_env, handler);
    return 0;
}

ERROR_TEST(a_capture_cannot_leave_a_branch, "par") {
    HANDLE(raise_from_first_branch, NULL, TREK_ONESHOT(resume_with_argument));
}

ERROR_TEST(an_abort_cannot_leave_a_branch, "par") {
    HANDLE(raise_from_second_branch, NULL, TREK_ABORT(give_argument));
}

#ifdef TREK_CHECKED
ERROR_TEST(a_tail_raise_cannot_leave_a_branch, "par") {
    use_threads("1");
    HANDLE(raise_from_second_branch, NULL, TREK_TAIL(give_argument));
}
#endif

static void increment_variable(void *ref) { ++*(trek_word *)trek_deref(ref); }

static void increment_in_both_branches(void *env) {
    trek_ref *refs = env;
    trek_par(increment_variable, refs[0], increment_variable, refs[1]);
}

BODY(lend_variables_to_branches) {
    trek_word left = 10;
    trek_word right = 100;
    trek_ref refs[] = {trek_ref_of(&left), trek_ref_of(&right)};
    RAISE(handler, 0, 0);
    trek_par(do_nothing, NULL, increment_in_both_branches, refs);
    CHECK(left == 11 && right == 101);
    return 1;
}

COPY_TEST(a_ref_in_a_branch_denotes_the_copy_that_waits_for_it) {
    use_threads("4");
    CHECK_EQ(HANDLE_COPYING(lend_variables_to_branches, NULL, sum_of_both), 2);
}

static trek_cont saved;
static void resume_saved(void *env UNUSED) { RESUME(saved, 0); }

BODY(reenter_from_branch) {
    if (RAISE(handler, 0, 0)) trek_par(resume_saved, NULL, do_nothing, NULL);
    return 1;
}

TEST(a_branch_may_reenter_a_virtual_copy_that_waits_for_it) {
    saved = (trek_cont)HANDLE(reenter_from_branch, NULL, TREK_VIRTUAL(give_continuation));
    CHECK_EQ(RESUME(saved, 1), 1);
    trek_drop(saved);
}

ERROR_TEST(an_in_place_copy_that_waits_in_par_cannot_be_swapped_out, "par") {
    use_threads("1");
    saved = (trek_cont)HANDLE(reenter_from_branch, NULL, TREK_MULTISHOT(give_continuation));
    RESUME(saved, 1);
}
