// State that belongs to the thread or the process, and libc's own non-local exits.
#include "effects.h"

#include <errno.h>
#include <fenv.h>
#include <setjmp.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "kernel.h"

static int sse_rounding(void) {
    volatile double tiny = 1e-30;
    if (1 + tiny > 1) return FE_UPWARD;
    return 1 - tiny < 1 ? FE_DOWNWARD : FE_TONEAREST;
}

static void expect_rounding_then_set(int expected, int next) {
    CHECK_EQ(fegetround(), expected);
    CHECK_EQ(sse_rounding(), expected);
    CHECK_EQ(fesetround(next), 0);
}

BODY(change_rounding) {
    expect_rounding_then_set(FE_UPWARD, FE_DOWNWARD);
    RAISE(handler, 0, 0);
    expect_rounding_then_set(FE_UPWARD, FE_TONEAREST);
    return 0;
}

NATIVE_TEST(the_rounding_mode_belongs_to_the_thread) {
    expect_rounding_then_set(FE_TONEAREST, FE_UPWARD);
    trek_cont k = SUSPEND(change_rounding, NULL);
    expect_rounding_then_set(FE_DOWNWARD, FE_UPWARD);
    RESUME_FINAL(k, 0);
    expect_rounding_then_set(FE_TONEAREST, FE_TONEAREST);
}

BODY(change_errno) {
    CHECK_EQ(errno, EDOM);
    errno = ERANGE;
    RAISE(handler, 0, 0);
    CHECK_EQ(errno, EDOM);
    errno = EILSEQ;
    return 0;
}

static void pass_errno_through_every_switch(void) {
    errno = EDOM;
    trek_cont k = SUSPEND_COPYING(change_errno, NULL);
    CHECK_EQ(errno, ERANGE);
    errno = EDOM;
    RESUME(k, 0);
    CHECK_EQ(errno, EILSEQ);
    trek_discard(k);
    trek_trim();
    CHECK_EQ(errno, EILSEQ);
}

COPY_TEST(errno_belongs_to_the_thread_and_the_library_leaves_it_alone) {
    pass_errno_through_every_switch();
}

NATIVE_TEST(errno_is_left_alone_on_an_older_kernel) {
    refuse_guard_regions();
    pass_errno_through_every_switch();
}

static int exit_status_of(pid_t child) {
    int status = 0;
    CHECK_EQ(waitpid(child, &status, 0), child);
    CHECK(WIFEXITED(status));
    return WEXITSTATUS(status);
}

static pid_t forked;

BODY(fork_then_choose) {
    forked = fork();
    CHECK(forked >= 0);
    return RAISE(handler, 0, 0) + (forked ? 10 : 20);
}

COPY_TEST(a_child_forked_in_a_body_has_its_own_handlers_and_continuations) {
    trek_cont suspended = SUSPEND(raise_once, NULL);
    trek_word total = HANDLE_COPYING(fork_then_choose, NULL, sum_of_both);
    total += RESUME_FINAL(suspended, 1);
    if (!forked) _exit((int)total);
    CHECK_EQ(total, 22);
    CHECK_EQ(exit_status_of(forked), 42);
}

static void increment(void *env) { ++*(int *)env; }

static int two_by_par(void) {
    int counts[2] = {0};
    trek_par(increment, &counts[0], increment, &counts[1]);
    return counts[0] + counts[1];
}

NATIVE_TEST(par_works_in_a_child_forked_after_the_pool_started) {
    skip_if_emulated();
    CHECK_EQ(two_by_par(), 2);
    pid_t child = fork();
    if (child == 0) {
        alarm(10);
        _exit(two_by_par());
    }
    CHECK_EQ(exit_status_of(child), 2);
}

static void use_handlers_at_exit(void) {
    _exit(40 + (int)HANDLE(raise_once, NULL, TREK_VIRTUAL(sum_of_both)));
}
static void must_not_run(void *env UNUSED) { _exit(1); }
static trek_word exit_now(void *env UNUSED) { exit(2); }
BODY(exit_when_resumed) {
    return RAISE(handler, 0, 0) + trek_finally(exit_now, must_not_run, NULL);
}

COPY_TEST(exit_in_a_body_runs_exit_handlers_but_no_cleanups) {
    pid_t child = fork();
    if (child == 0) {
        CHECK_EQ(atexit(use_handlers_at_exit), 0);
        HANDLE_COPYING(exit_when_resumed, NULL, sum_of_both);
    }
    CHECK_EQ(exit_status_of(child), 41);
}

NOINLINE static void raise_then_jump(trek_handler handler, jmp_buf target) {
    longjmp(target, (int)RAISE(handler, 0, 5));
}

BODY(jump_within_the_body) {
    jmp_buf target;
    if (setjmp(target) == 5) return RAISE(handler, 0, 6);
    raise_then_jump(handler, target);
    return 0;
}

TEST(longjmp_works_within_a_body_across_a_raise) {
    CHECK_EQ(HANDLE(jump_within_the_body, NULL, TREK_TAIL(give_argument)), 6);
    CHECK_EQ(HANDLE(jump_within_the_body, NULL, TREK_ONESHOT(resume_with_argument)), 6);
}
