// TREK_MULTISHOT copies run at the original addresses, so they suit any C.
#include "effects.h"

#include <setjmp.h>
#include <stdlib.h>

static trek_cont saved;
static trek_word *published;

BODY(update_through_global) {
    trek_word local = 10;
    published = &local;
    trek_word step = RAISE(handler, 0, 0);
    CHECK(published == &local);
    *published += step + 1;
    return local;
}

TEST(a_pointer_to_a_local_stays_right_outside_the_continuation) {
    CHECK_EQ(HANDLE(update_through_global, NULL, TREK_MULTISHOT(sum_of_both)), 23);
}

BODY(update_through_disguise) {
    trek_word local = 10;
    uintptr_t disguised = ~(uintptr_t)&local;
    OPAQUE(disguised);
    trek_word step = RAISE(handler, 0, 0);
    *(trek_word *)~disguised += step + 1;
    OPAQUE(disguised);
    return local;
}

TEST(a_disguised_pointer_stays_right) {
    CHECK_EQ(HANDLE(update_through_disguise, NULL, TREK_MULTISHOT(sum_of_both)), 23);
}

BODY(lend_local) {
    trek_word local = 10;
    RAISE(handler, 0, &local);
    return local;
}

CAPTURING_CLAUSE(write_through_argument) {
    trek_word *local = (trek_word *)arg;
    CHECK_EQ(*local, 10);
    *local = 20;
    return sum_of_both(env, arg, k);
}

COPY_TEST(a_clause_reaches_the_locals_of_the_body_before_it_resumes) {
    CHECK_EQ(HANDLE_COPYING(lend_local, NULL, write_through_argument), 40);
}

static trek_handler order;
static int direction;

static int compare(const void *left, const void *right) {
    if (direction == 0) direction = (int)RAISE(order, 0, 0);
    int a = *(const int *)left;
    int b = *(const int *)right;
    return direction == 2 ? a % 3 * 10 + a - (b % 3 * 10 + b) : direction * (a - b);
}

BODY(sort_locals) {
    order = handler;
    int items[] = {3, 1, 4, 5, 9, 2, 6};
    qsort(items, 7, sizeof *items, compare);
    note("%d%d%d%d%d%d%d", items[0], items[1], items[2], items[3], items[4], items[5], items[6]);
    return 0;
}

CAPTURING_CLAUSE(try_three_orders) {
    RESUME(k, 1);
    RESUME(k, -1);
    return RESUME_FINAL(k, 2);
}

// Sanitizers wrap qsort in code that keeps the comparator in thread-local state.
NATIVE_TEST(a_raise_from_a_qsort_comparator_resumes_three_times) {
    HANDLE(sort_locals, NULL, TREK_MULTISHOT(try_three_orders));
    CHECK_NOTES("1234569 9654321 3691425");
}

BODY(jump_after_choice) {
    jmp_buf retry;
    volatile trek_word choice = 0;
    if (setjmp(retry)) return choice + 10;
    choice = RAISE(handler, 0, 0);
    longjmp(retry, 1);
}

TEST(a_jump_buffer_stays_right_in_each_copy) {
#ifdef TEST_THREAD_SANITIZER
    skip_case("ThreadSanitizer keeps a jump buffer with the fiber that filled it");
#endif
    CHECK_EQ(HANDLE(jump_after_choice, NULL, TREK_MULTISHOT(sum_of_both)), 21);
}

BODY(reenter_at_one_address) {
    trek_word local = 0;
    published = &local;
    trek_word depth = RAISE(handler, 0, 0);
    CHECK(published == &local);
    CHECK_EQ(*published, 0);
    *published = depth;
    trek_word below = 0;
    for (int i = 0; depth > 0 && i < 2; i++) below += RESUME(saved, depth - 1);
    CHECK_EQ(*published, depth);
    return below + 1;
}

TEST(a_running_copy_is_swapped_out_and_back) {
    saved = (trek_cont)HANDLE(reenter_at_one_address, NULL, TREK_MULTISHOT(give_continuation));
    CHECK_EQ(RESUME(saved, 8), 511);
    trek_drop(saved);
}

BODY(resume_saved) {
    volatile trek_word mine = 5;
    return RESUME(saved, env) + mine;
}

BODY(reenter_from_inner_segment) {
    trek_word local = 0;
    published = &local;
    trek_word depth = RAISE(handler, 0, 0);
    *published = depth;
    if (depth == 0) return 0;
    trek_word below = HANDLE(resume_saved, (void *)(depth - 1), TREK_ONESHOT(give_continuation));
    return below + *published;
}

TEST(a_copy_is_swapped_out_from_under_a_segment_of_its_own) {
    saved = (trek_cont)HANDLE(reenter_from_inner_segment, NULL, TREK_MULTISHOT(give_continuation));
    CHECK_EQ(RESUME(saved, 4), 10 + 4 * 5);
    trek_drop(saved);
}

static trek_handler outer;

BODY(suspend_through_reentry) {
    trek_word local = 0;
    published = &local;
    trek_word depth = RAISE(handler, 0, 0);
    *published = depth;
    if (depth < 0) return *published;
    trek_word below = depth ? RESUME(saved, depth - 1) : RAISE(outer, 0, 0);
    return 10 * below + *published;
}

BODY(start_reentry) {
    outer = handler;
    return RESUME(saved, 2);
}

TEST(a_one_shot_continuation_holds_swapped_out_copies) {
    saved = (trek_cont)HANDLE(suspend_through_reentry, NULL, TREK_MULTISHOT(give_continuation));
    trek_cont holder = SUSPEND(start_reentry, NULL);
    CHECK_EQ(RESUME_FINAL(saved, -5), -5);
    CHECK_EQ(RESUME_FINAL(holder, 9), 9012);
}

BODY(publish_from_inner_handler) {
    trek_word local = 10;
    published = &local;
    trek_word step = RAISE(outer, 0, 0);
    *published += step + RAISE(handler, 0, 1);
    return local;
}

BODY(install_virtual_handler) {
    outer = handler;
    return HANDLE(publish_from_inner_handler, NULL, TREK_VIRTUAL(resume_with_argument));
}

TEST(the_capturing_clauses_rule_governs_every_frame) {
    if (getenv("STACKTREK_STRESS")) skip_case("the stress switch moves the inner continuation");
    CHECK_EQ(HANDLE(install_virtual_handler, NULL, TREK_MULTISHOT(sum_of_both)), 23);
}
