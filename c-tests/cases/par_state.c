// What a branch of trek_par has from its caller, and what the pool's threads keep out.
#define _GNU_SOURCE
#include "effects.h"
#include "machine.h"

#include <fenv.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

static void use_threads(const char *count) { CHECK_EQ(setenv("STACKTREK_THREADS", count, 1), 0); }
static void do_nothing(void *env UNUSED) {}

static atomic_int arrivals;

// Makes sure that the two branches are on two threads.
static void meet(void) {
    int both = (atomic_fetch_add(&arrivals, 1) | 1) + 1;
    while (atomic_load(&arrivals) < both) sched_yield();
}

static long float_mode(void) {
    fenv_t state;
    CHECK_EQ(fegetenv(&state), 0);
    return FLOAT_MODE_OF(state);
}

static void meet_and_expect_mode(void *mode) {
    meet();
    CHECK_EQ(float_mode(), mode);
}

static void expect_mode_on_two_threads(void) {
    void *mode = (void *)float_mode();
    trek_par(meet_and_expect_mode, mode, meet_and_expect_mode, mode);
}

NATIVE_TEST(a_branch_has_the_floating_point_mode_of_its_caller) {
    use_threads("2");
    const int roundings[] = {FE_UPWARD, FE_TONEAREST, FE_DOWNWARD, FE_TOWARDZERO, FE_TONEAREST};
    for (size_t i = 0; i < sizeof roundings / sizeof *roundings; i++) {
        CHECK_EQ(fesetround(roundings[i]), 0);
        expect_mode_on_two_threads();
    }
    FLUSH_TO_ZERO();
    expect_mode_on_two_threads();
}

static void divide_by_zero(void *env UNUSED) {
    meet();
    volatile long double zero = 0, infinity = 1 / zero;
    CHECK(infinity > 1);
}

NATIVE_TEST(an_earlier_branchs_exception_does_not_trap_in_a_later_one) {
    use_threads("2");
    trek_par(divide_by_zero, NULL, divide_by_zero, NULL);
    if (feenableexcept(FE_DIVBYZERO) == -1) skip_case("this processor cannot trap");
    expect_mode_on_two_threads();
}

typedef struct {
    long mode;
    int depth;
} level;

static void change_mode_and_nest(void *env) {
    const level *outer = env;
    CHECK_EQ(float_mode(), outer->mode);
    CHECK_EQ(fesetround(outer->depth % 2 ? FE_UPWARD : FE_DOWNWARD), 0);
    if (outer->depth == 0) return;
    level inner = {float_mode(), outer->depth - 1};
    trek_par(change_mode_and_nest, &inner, change_mode_and_nest, &inner);
    CHECK_EQ(float_mode(), inner.mode);
}

NATIVE_TEST(a_branchs_change_of_mode_ends_with_it_on_one_thread) {
    use_threads("1");
    change_mode_and_nest(&(level){float_mode(), 3});
}

NATIVE_TEST(a_branchs_change_of_mode_ends_with_it_on_many_threads) {
    use_threads("4");
    change_mode_and_nest(&(level){float_mode(), 12});
}

static bool is_blocked(int signal) {
    sigset_t mask;
    CHECK_EQ(pthread_sigmask(SIG_SETMASK, NULL, &mask), 0);
    return sigismember(&mask, signal);
}

static void meet_and_check_mask(void *env UNUSED) {
    meet();
    CHECK(is_blocked(SIGINT) && is_blocked(SIGCHLD) && is_blocked(SIGALRM) && is_blocked(SIGRTMIN));
    CHECK(!is_blocked(SIGSEGV) && !is_blocked(SIGBUS) && !is_blocked(SIGFPE));
}

NATIVE_TEST(a_signal_that_is_blocked_after_the_pool_starts_waits_for_the_program) {
    use_threads("2");
    trek_par(meet_and_check_mask, NULL, meet_and_check_mask, NULL);
    CHECK(!is_blocked(SIGTERM));
    sigset_t wanted;
    sigemptyset(&wanted);
    sigaddset(&wanted, SIGTERM);
    CHECK_EQ(pthread_sigmask(SIG_BLOCK, &wanted, NULL), 0);
    CHECK_EQ(kill(getpid(), SIGTERM), 0);
    CHECK_EQ(sigwaitinfo(&wanted, NULL), SIGTERM);
}

static void write_to_closed_pipe(void *env UNUSED) {
    int ends[2];
    CHECK_EQ(pipe(ends), 0);
    CHECK_EQ(close(ends[0]), 0);
    CHECK_EQ(write(ends[1], "x", 1), -1);
}

SIGNAL_TEST(a_branch_takes_the_signals_that_it_causes, SIGPIPE) {
    use_threads("2");
    CHECK(signal(SIGPIPE, SIG_DFL) != SIG_ERR);
    trek_par(write_to_closed_pipe, NULL, do_nothing, NULL);
}

static void fork_and_check_mask(void *env UNUSED) {
    pid_t child = fork();
    if (child == 0) _exit(is_blocked(SIGTERM));
    int status = -1;
    CHECK_EQ(waitpid(child, &status, 0), child);
    CHECK_EQ(status, 0);
}

NATIVE_TEST(a_child_forked_in_a_branch_takes_signals) {
    use_threads("2");
    trek_par(fork_and_check_mask, NULL, do_nothing, NULL);
}
