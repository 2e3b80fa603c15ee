// A walk of the stack goes from a resumed body through its resumer to the start of the program.
#include "effects.h"

#include <execinfo.h>
#include <signal.h>
#include <time.h>

enum { MOST_FRAMES = 64 };

// The return addresses that a walk must meet, innermost last.
static void *expected[8];
static int expected_count;

#define EXPECT_MY_CALLER() (expected[expected_count++] = __builtin_return_address(0))

static void check_meets_expected(void **frames, int count) {
    int missing = expected_count;
    for (int i = 0; i < count && missing > 0; i++) missing -= frames[i] == expected[missing - 1];
    CHECK_EQ(missing, 0);
}

NOINLINE static void check_walks(void) {
    void *frames[MOST_FRAMES];
    int count = backtrace(frames, MOST_FRAMES);
    CHECK_LT(count, MOST_FRAMES);
    check_meets_expected(frames, count);
#ifdef TEST_FRAME_POINTERS
    void **frame = __builtin_frame_address(0);
    for (count = 0; count < MOST_FRAMES; frame = frame[0]) {
        // Above the address there may be a signature.
        frames[count] = (void *)((uintptr_t)frame[1] % (UINT64_C(1) << TREK_ADDRESS_BITS));
        if (frames[count++] == expected[0]) break;
    }
    check_meets_expected(frames, count);
#endif
}

NOINLINE static void walk_from_here(void) {
    EXPECT_MY_CALLER();
    check_walks();
    expected_count--;
}

NOINLINE static trek_word resume_from_here(trek_cont k, bool copy) {
    EXPECT_MY_CALLER();
    trek_word result = copy ? RESUME(k, 0) : RESUME_FINAL(k, 0);
    expected_count--;
    return result;
}

BODY(walk_when_resumed) {
    RAISE((trek_handler)env, 0, 0);
    walk_from_here();
    return 1;
}

BODY(walk_from_inner_segment) {
    walk_from_here();
    return HANDLE(walk_when_resumed, handler, TREK_ONESHOT(give_continuation));
}

TEST(a_walk_goes_from_a_resumed_body_through_its_resumer) {
    EXPECT_MY_CALLER();
    CHECK_EQ(resume_from_here(SUSPEND(walk_from_inner_segment, NULL), false), 1);
}

COPY_TEST(a_walk_goes_from_a_copy_through_its_resumer) {
    EXPECT_MY_CALLER();
    trek_cont k = SUSPEND_COPYING(walk_from_inner_segment, NULL);
    CHECK_EQ(resume_from_here(k, true), 1);
    CHECK_EQ(resume_from_here(k, false), 1);
}

CLAUSE(walk_and_return) {
    walk_from_here();
    return 1;
}
CAPTURING_CLAUSE(walk_and_resume) {
    walk_from_here();
    return RESUME_FINAL_TAIL(k, 1);
}
static void walk_in_cleanup(void *env UNUSED) { walk_from_here(); }
static trek_word raise_to_env(void *env) { return RAISE((trek_handler)env, 0, 0); }
BODY(raise_under_cleanup) { return trek_finally(raise_to_env, walk_in_cleanup, handler); }

TEST(a_walk_goes_through_clauses_and_cleanups) {
    EXPECT_MY_CALLER();
    CHECK_EQ(HANDLE(raise_under_cleanup, NULL, TREK_TAIL(walk_and_return)), 1);
    CHECK_EQ(HANDLE(raise_under_cleanup, NULL, TREK_ABORT(walk_and_return)), 1);
    CHECK_EQ(HANDLE(raise_under_cleanup, NULL, TREK_ONESHOT(walk_and_resume)), 1);
    trek_discard(SUSPEND(raise_under_cleanup, NULL));
}

static trek_cont saved;

BODY(walk_after_reentry) {
    if (RAISE(handler, 0, 0)) return RESUME(saved, 0);
    void *frames[MOST_FRAMES];
    return backtrace(frames, MOST_FRAMES) < MOST_FRAMES;
}

COPY_TEST(a_walk_from_a_reentered_copy_ends) {
    saved = SUSPEND_COPYING(walk_after_reentry, NULL);
    CHECK_EQ(RESUME(saved, 1), 1);
    trek_drop(saved);
}

static volatile sig_atomic_t samples;

static void sample(int signal UNUSED) {
    void *frames[MOST_FRAMES];
    CHECK_LT(0, backtrace(frames, MOST_FRAMES));
    samples++;
}

CAPTURING_CLAUSE(resume_in_tail_position) { return RESUME_FINAL_TAIL(k, arg); }

NATIVE_COPY_TEST(a_sampling_profiler_may_walk_from_any_instruction) {
    sample(0);
    CHECK(signal(SIGPROF, sample) != SIG_ERR);
    timer_t timer = NULL;
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGPROF};
    CHECK_EQ(timer_create(CLOCK_MONOTONIC, &event, &timer), 0);
    CHECK_EQ(timer_settime(timer, 0, &(struct itimerspec){{0, 100000}, {0, 100000}}, NULL), 0);
    while (samples < 2000) {
        HANDLE(raise_once, NULL, TREK_ABORT(give_argument));
        HANDLE(raise_once, NULL, TREK_ONESHOT(resume_in_tail_position));
        HANDLE(raise_once, NULL, TREK_ABORT(give_argument), TREK_ONESHOT(resume_with_argument));
        HANDLE_COPYING(raise_once, NULL, sum_of_both);
    }
    CHECK_EQ(timer_delete(timer), 0);
}
