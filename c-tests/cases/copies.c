// What holds for both kinds of multi-shot continuation.
#include "effects.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

BODY(add_to_local) {
    volatile trek_word local = 10;
    trek_word step = RAISE(handler, 0, 0);
    local += step;
    return local;
}

COPY_TEST(each_copy_starts_from_the_locals_at_the_raise) {
    trek_cont k = SUSPEND_COPYING(add_to_local, NULL);
    for (trek_word step = 1; step <= 100; step++) CHECK_EQ(RESUME(k, step), 10 + step);
    CHECK_EQ(RESUME_FINAL(k, 0), 10);
}

COPY_TEST(a_last_shot_runs_in_place) {
    trek_cont k = SUSPEND_COPYING(raise_once, NULL);
    CHECK_EQ(trek_live_stacks(), 1);
    CHECK_EQ(RESUME_FINAL(k, 3), 3);
}

BODY(add_to_env) {
    trek_word step = RAISE(handler, 0, 0) + 1;
    return *(trek_word *)env += step;
}

COPY_TEST(copies_share_the_heap_and_the_frames_outside) {
    trek_word *heap = calloc(1, sizeof *heap);
    CHECK_EQ(HANDLE_COPYING(add_to_env, heap, sum_of_both), 1 + 3);
    CHECK_EQ(*heap, 3);
    free(heap);
    trek_word outside = 0;
    CHECK_EQ(HANDLE_COPYING(add_to_env, &outside, sum_of_both), 1 + 3);
    CHECK_EQ(outside, 3);
}

BODY(fill_array) {
    trek_word bits[10];
    for (int i = 0; i < 10; i++) bits[i] = RAISE(handler, 0, 0);
    trek_word number = 0;
    for (int i = 0; i < 10; i++) number = 2 * number + bits[i];
    return number;
}

COPY_TEST(local_arrays_work_in_copies_of_copies) {
    CHECK_EQ(HANDLE_COPYING(fill_array, NULL, sum_of_both), 1023 * 1024 / 2);
}

typedef struct {
    trek_word fields[8];
} record;

NOINLINE static record make_record(trek_handler handler, record base) {
    record made = base;
    made.fields[3] += RAISE(handler, 0, 0);
    made.fields[7] += 10 * RAISE(handler, 0, 0);
    return made;
}

BODY(return_a_struct) {
    record made = make_record(handler, (record){{0, 0, 0, 100, 0, 0, 0, 1000}});
    note("%ld", made.fields[3] + made.fields[7]);
    return 0;
}

COPY_TEST(structs_pass_and_return_by_value) {
    HANDLE_COPYING(return_a_struct, NULL, sum_of_both);
    CHECK_NOTES("1100 1110 1101 1111");
}

typedef struct link {
    trek_word item;
    struct link *outer;
} link;

NOINLINE static trek_word extend(trek_handler handler, link *outer, int depth) {
    if (depth > 0) return extend(handler, &(link){depth, outer}, depth - 1);
    trek_word step = RAISE(handler, 0, 0) + 1;
    trek_word total = 0;
    for (link *node = outer; node; node = node->outer) total += node->item += step;
    return total;
}

BODY(build_list_in_frames) { return extend(handler, NULL, 1000); }

COPY_TEST(pointers_between_frames_work) {
    CHECK_EQ(HANDLE_COPYING(build_list_in_frames, NULL, sum_of_both), 2 * 500500 + 3000);
}

NOINLINE static trek_word add_chosen(trek_handler handler, int count, ...) {
    va_list terms;
    va_start(terms, count);
    trek_word total = 0;
    for (int i = 0; i < count; i++) {
        trek_word chosen = RAISE(handler, 0, 0);
        total += chosen * va_arg(terms, int);
    }
    va_end(terms);
    return total;
}

BODY(call_variadic) { return add_chosen(handler, 7, 1, 2, 3, 4, 5, 6, 7); }

COPY_TEST(variable_arguments_work) {
    CHECK_EQ(HANDLE_COPYING(call_variadic, NULL, sum_of_both), 28 * 64);
}

BODY(hold_bytes) {
    size_t count = (size_t)env;
    unsigned char bytes[count];
    unsigned char *start = bytes;
    for (size_t i = 0; i < count; i++) bytes[i] = (unsigned char)(i % 251);
    OPAQUE(start);
    RAISE(handler, 0, 0);
    for (size_t i = 0; i < count; i++) CHECK_EQ(start[i], i % 251);
    memset(start, 0, count);
    OPAQUE(start);
    return 1;
}

COPY_TEST(continuations_of_every_size_are_copied_whole) {
    for (size_t count = 1; count < 1500000; count += count < 600 ? 8 : count)
        CHECK_EQ(HANDLE_COPYING(hold_bytes, (void *)count, sum_of_both), 2);
}

COPY_TEST(a_copy_gets_a_stack_as_large_as_its_originals) {
    trek_cont k = SUSPEND_COPYING(hold_bytes, (void *)300000);
    trek_set_stack_size(64 << 10);
    trek_discard(SUSPEND(raise_once, NULL));
    CHECK_EQ(sum_of_both(NULL, 0, k), 2);
}

static trek_cont stored[64];
static int stored_count;

CAPTURING_CLAUSE(store) {
    stored[stored_count++] = k;
    return 0;
}

BODY(choose_three_digits) {
    volatile trek_word number = 0;
    for (int i = 0; i < 3; i++) {
        trek_word digit = RAISE(handler, 0, 0);
        number = 10 * number + digit;
    }
    note("%ld", number);
    return 0;
}

COPY_TEST(stored_continuations_resume_breadth_first) {
    HANDLE_COPYING(choose_three_digits, NULL, store);
    for (int i = 0; i < stored_count; i++) {
        RESUME(stored[i], 1);
        RESUME_FINAL(stored[i], 2);
    }
    CHECK_NOTES("111 112 121 122 211 212 221 222");
}

COPY_TEST(a_copy_outlives_its_original_and_the_reuse_of_its_stack) {
    HANDLE_COPYING(choose_three_digits, NULL, store);
    RESUME(stored[0], 1);
    trek_drop(stored[0]);
    HANDLE_COPYING(choose_three_digits, NULL, store);
    RESUME_FINAL(stored[2], 7);
    RESUME_FINAL(stored[1], 2);
    RESUME_FINAL(stored[3], 8);
    sum_of_both(NULL, 0, stored[4]);
    sum_of_both(NULL, 0, stored[5]);
    CHECK_NOTES("120 121 780 781");
}

BODY(resume_self) {
    volatile trek_word mine = 0;
    trek_word depth = RAISE(handler, 0, 0);
    CHECK_EQ(mine, 0);
    mine = depth;
    trek_word below = 0;
    if (depth > 1) below = RESUME(stored[0], depth - 1);
    if (depth == 1) below = RESUME_FINAL(stored[0], 0);
    CHECK_EQ(mine, depth);
    return below + mine;
}

COPY_TEST(a_continuation_resumes_from_within_itself) {
    HANDLE_COPYING(resume_self, NULL, store);
    CHECK_EQ(RESUME(stored[0], 100), 5050);
}

BODY(drop_self) {
    volatile trek_word mine = 5;
    RAISE(handler, 0, 0);
    trek_drop(stored[0]);
    CHECK_EQ(HANDLE_COPYING(add_to_local, NULL, sum_of_both), 21);
    return mine;
}

COPY_TEST(a_copy_may_drop_its_original) {
    HANDLE_COPYING(drop_self, NULL, store);
    CHECK_EQ(RESUME(stored[0], 0), 5);
}

BODY(fail_on_zero) { return RAISE(handler, 0, 0) ? 100 : RAISE(handler, 1, 7) + 1000; }

COPY_TEST(an_abort_ends_one_copy) {
    CHECK_EQ(HANDLE_COPYING(fail_on_zero, NULL, sum_of_both, TREK_ABORT(give_argument)), 107);
}

BODY(abort_to_env) { return RAISE(handler, 0, 0) + RAISE((trek_handler)env, 0, 7); }
BODY(run_copy_that_aborts) {
    HANDLE_COPYING(abort_to_env, handler, store);
    return RESUME(stored[0], 0) + 1000;
}

COPY_TEST(an_abort_out_of_a_copy_leaves_the_original_alone) {
    CHECK_EQ(HANDLE(run_copy_that_aborts, NULL, TREK_ABORT(give_argument)), 7);
    CHECK_EQ(trek_live_stacks(), 1);
    trek_discard(stored[0]);
}

static trek_handler outermost;

BODY(abort_from_reentry) {
    trek_word depth = RAISE(handler, 0, 0);
    if (depth < 0) return 1;
    return (depth ? RESUME(stored[0], depth - 1) : RAISE(outermost, 0, 7)) + 1000;
}
BODY(reenter_then_abort) {
    outermost = handler;
    HANDLE_COPYING(abort_from_reentry, NULL, store);
    return RESUME(stored[0], 5);
}

COPY_TEST(an_abort_skips_many_copies_of_one_continuation) {
    CHECK_EQ(HANDLE(reenter_then_abort, NULL, TREK_ABORT(give_argument)), 7);
    CHECK_EQ(RESUME_FINAL(stored[0], -1), 1);
}

BODY(pause_in_reentry) {
    volatile trek_word depth = RAISE(handler, 0, 0);
    trek_word below = depth ? RESUME(stored[0], depth - 1) : RAISE(outermost, 0, 0);
    return 10 * below + depth;
}
BODY(reenter_then_pause) {
    outermost = handler;
    HANDLE_COPYING(pause_in_reentry, NULL, store);
    return RESUME(stored[0], 3);
}

COPY_TEST(a_continuation_may_hold_many_copies_of_another) {
    CHECK_EQ(HANDLE_COPYING(reenter_then_pause, NULL, sum_of_both), 123 + 10123);
    trek_drop(stored[0]);
}

BODY(one_shot_then_multi_shot) {
    volatile trek_word total = RAISE(handler, 1, 5);
    trek_word choice = RAISE(handler, 0, 0);
    total += choice;
    return RAISE(handler, 1, total) + RAISE(handler, 2, 100);
}

COPY_TEST(one_handler_mixes_kinds_of_clause) {
    CHECK_EQ(HANDLE_COPYING(one_shot_then_multi_shot, NULL, sum_of_both,
                            TREK_ONESHOT(resume_with_argument), TREK_TAIL(give_argument)),
             211);
}

// A small variable may share its word with what is left of an old pointer.
typedef union {
    void *old_pointer;
    unsigned char one_byte;
    unsigned short two_bytes;
} slot;

BODY(keep_small_values_over_old_pointers) {
    volatile slot slots[2];
    slots[0].old_pointer = slots[1].old_pointer = (void *)slots;
    unsigned char one_byte = slots[0].one_byte;
    unsigned short two_bytes = slots[1].two_bytes;
    stored_count = one_byte + two_bytes;
    for (int i = 0; i < 6; i++) RAISE(handler, 0, 0);
    return slots[0].one_byte + slots[1].two_bytes == stored_count;
}

COPY_TEST(a_char_or_short_beside_the_rest_of_a_pointer_is_not_rebased) {
    CHECK_EQ(HANDLE_COPYING(keep_small_values_over_old_pointers, NULL, sum_of_both), 64);
}
