// A packed continuation holds no stack, and behaves as it did.
#include "effects.h"

#include <stdlib.h>

#include "kernel.h"

BODY(add_through_a_pointer) {
    long total = (long)env;
    long *volatile pointer = &total;
    *pointer += RAISE(handler, 0, 0);
    return total;
}

static trek_cont packed(trek_body body, void *env) {
    trek_cont k = as_continuation(HANDLE(body, env, TREK_VIRTUAL(give_continuation)));
    trek_pack(k);
    return k;
}

TEST(a_packed_continuation_has_no_stack_and_can_be_resumed_many_times) {
    trek_cont k = packed(add_through_a_pointer, (void *)10);
    CHECK_EQ(trek_live_stacks(), 0);
    trek_cont neighbour = SUSPEND(raise_once, NULL);
    CHECK_EQ(RESUME(k, 1), 11);
    trek_pack(k);
    CHECK_EQ(RESUME(k, 2), 12);
    CHECK_EQ(RESUME_FINAL(k, 3), 13);
    trek_discard(neighbour);
}

typedef struct {
    trek_handler outer;
    long *counter;
} inner_task;

CAPTURING_CLAUSE(resume_with_seven) { return RESUME_FINAL(k, 7); }

BODY(count_across_segments) {
    const inner_task *task = env;
    *task->counter += RAISE(task->outer, 0, 0);
    return RAISE(handler, 0, 0);
}

BODY(start_an_inner_task) {
    long counter = 100;
    inner_task task = {handler, &counter};
    trek_word seven = HANDLE(count_across_segments, &task, TREK_ONESHOT(resume_with_seven));
    return counter + seven;
}

TEST(pointers_and_handlers_between_packed_segments_stay_right) {
    trek_cont k = packed(start_an_inner_task, NULL);
    CHECK_EQ(trek_live_stacks(), 0);
    CHECK_EQ(RESUME(k, 1), 108);
    CHECK_EQ(RESUME_FINAL(k, 2), 109);
}

static trek_word pause_here(void *env) { return RAISE(*(trek_handler *)env, 0, 0); }
static void note_cleanup(void *env UNUSED) { note("cleaned"); }

BODY(pause_under_a_cleanup) { return trek_finally(pause_here, note_cleanup, &handler); }

TEST(discarding_a_packed_continuation_runs_its_cleanups_and_dropping_it_does_not) {
    trek_discard(packed(pause_under_a_cleanup, NULL));
    trek_drop(packed(pause_under_a_cleanup, NULL));
    CHECK_NOTES("cleaned");
}

NATIVE_TEST(an_older_kernel_holds_more_packed_continuations_than_mappings) {
    enum { COUNT = 100000 };
    refuse_guard_regions();
    trek_cont *held = malloc(COUNT * sizeof(trek_cont));
    CHECK(held);
    long before = status_kib("VmRSS");
    for (long i = 0; i < COUNT; i++) held[i] = packed(add_through_a_pointer, (void *)i);
    CHECK_LT(status_kib("VmRSS") - before, 2 * COUNT);
    for (long i = 0; i < COUNT; i++) CHECK_EQ(RESUME_FINAL(held[i], 1), i + 1);
    free(held);
}

ERROR_TEST(packing_a_one_shot_continuation_is_refused, "not TREK_VIRTUAL") {
    trek_pack(SUSPEND(raise_once, NULL));
}

ERROR_TEST(packing_a_used_up_continuation_is_refused, "used up") {
    trek_cont k = packed(raise_once, NULL);
    trek_drop(k);
    trek_pack(k);
}
