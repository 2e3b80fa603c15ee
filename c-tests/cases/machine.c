// What the ABI promises a function still holds across every switch.
#include "machine.h"
#include "effects.h"

#include <alloca.h>
#include <signal.h>
#include <string.h>
#include <time.h>

// The frame address is a multiple of 16 below the stack pointer of the call.
NOINLINE static void check_alignment(void) {
    uintptr_t frame = (uintptr_t)__builtin_frame_address(0);
    OPAQUE(frame);
    CHECK_EQ(frame % 16, 0);
}

// Overwrites the caller-saved and callee-saved registers, and the stack below.
NOINLINE static void trash(void) {
    check_alignment();
    char junk[512];
    char *escaped = memset(junk, 0xEE, sizeof junk);
    OPAQUE(escaped);
    TRASH_REGISTERS();
}

CLAUSE(trash_and_return) {
    trash();
    return arg;
}
CAPTURING_CLAUSE(trash_and_resume) {
    trash();
    trek_word result = RESUME_FINAL(k, arg);
    trash();
    return result;
}
CAPTURING_CLAUSE(trash_and_tail_resume) {
    trash();
    return RESUME_FINAL_TAIL(k, arg);
}
CAPTURING_CLAUSE(trash_and_copy) {
    trash();
    trek_word result = RESUME(k, arg);
    trash();
    CHECK_EQ(RESUME_FINAL(k, arg), result);
    return result;
}

// Runs a body that raises operation 0 and gives its argument, under each clause that resumes.
static void under_every_clause(trek_word (*body)(void *, trek_handler)) {
    CHECK_EQ(HANDLE(body, NULL, TREK_TAIL(trash_and_return)), 1);
    CHECK_EQ(HANDLE(body, NULL, TREK_ONESHOT(trash_and_resume)), 1);
    CHECK_EQ(HANDLE(body, NULL, TREK_ONESHOT(trash_and_tail_resume)), 1);
    CHECK_EQ(HANDLE(body, NULL, TREK_MULTISHOT(trash_and_copy)), 1);
    CHECK_EQ(HANDLE(body, NULL, TREK_VIRTUAL(trash_and_copy)), 1);
}

BODY(trash_around_raise) {
    trash();
    trek_word result = RAISE(handler, 0, 1);
    trash();
    return result;
}

static trek_word aligned_try(void *env) { return trash_around_raise(NULL, env); }
static void aligned_cleanup(void *env UNUSED) { trash(); }
BODY(raise_in_finally) { return trek_finally(aligned_try, aligned_cleanup, handler); }

TEST(the_stack_is_aligned_in_bodies_clauses_and_cleanups) {
    under_every_clause(trash_around_raise);
    under_every_clause(raise_in_finally);
    CHECK_EQ(HANDLE(raise_in_finally, NULL, TREK_ABORT(trash_and_return)), 1);
    CHECK_EQ(HANDLE(raise_in_finally, NULL, TREK_ABORT(trash_and_return),
                    TREK_ONESHOT(trash_and_resume)),
             1);
    trek_discard(SUSPEND(raise_in_finally, NULL));
}

// If the macros make no call, this is a leaf function, and its array lies below the stack pointer.
#define WITH_RED_ZONE(expression)                                                                  \
    volatile long below[12];                                                                       \
    for (int i = 0; i < 12; i++) below[i] = 1000 + i;                                              \
    trek_word result = (expression);                                                               \
    for (int i = 0; i < 12; i++) result += below[i] != 1000 + i;                                   \
    return result

NOINLINE BODY(raise_from_leaf) { WITH_RED_ZONE(RAISE(handler, 0, 1)); }
NOINLINE static trek_word resume_from_leaf(trek_cont k) { WITH_RED_ZONE(RESUME_FINAL(k, 1)); }
NOINLINE static trek_word handle_from_leaf(void) {
    WITH_RED_ZONE(HANDLE(trash_around_raise, NULL, TREK_ONESHOT(trash_and_resume)));
}
NOINLINE static trek_word abort_to_leaf(void) {
    WITH_RED_ZONE(HANDLE(trash_around_raise, NULL, TREK_ABORT(trash_and_return)));
}

TEST(the_red_zone_survives) {
    under_every_clause(raise_from_leaf);
    CHECK_EQ(resume_from_leaf(SUSPEND(trash_around_raise, NULL)), 1);
    CHECK_EQ(handle_from_leaf(), 1);
    CHECK_EQ(abort_to_leaf(), 1);
}

static volatile long one = 1;

// More values than there are registers of either kind, and one for the x87 stack.
#define EACH_VALUE(X)                                                                              \
    X(1) X(2) X(3) X(4) X(5) X(6) X(7) X(8) X(9) X(10) X(11) X(12) X(13) X(14) X(15) X(16) X(17)
#define DECLARE(n)                                                                                 \
    long integer##n = one * (n);                                                                   \
    double real##n = (double)one / (n);
#define COUNT_WRONG(n) result += (integer##n != (n)) + (real##n != 1.0 / (n));
#define WITH_LIVE_VALUES(expression)                                                               \
    EACH_VALUE(DECLARE)                                                                            \
    long double extended = (long double)one / 4;                                                   \
    trek_word result = (expression);                                                               \
    EACH_VALUE(COUNT_WRONG)                                                                        \
    return result + (extended != 0.25L)

BODY(raise_with_live_values) { WITH_LIVE_VALUES(RAISE(handler, 0, 1)); }
static trek_word resume_with_live_values(trek_cont k) { WITH_LIVE_VALUES(RESUME(k, 1)); }
static trek_word abort_with_live_values(void) {
    WITH_LIVE_VALUES(HANDLE(raise_with_live_values, NULL, TREK_ABORT(trash_and_return)));
}
static trek_word handle_with_live_values(void) {
    WITH_LIVE_VALUES(HANDLE(raise_with_live_values, NULL, TREK_ONESHOT(trash_and_tail_resume)));
}

COPY_TEST(live_integers_and_floats_survive) {
    under_every_clause(raise_with_live_values);
    CHECK_EQ(abort_with_live_values(), 1);
    CHECK_EQ(handle_with_live_values(), 1);
    CHECK_EQ(resume_with_live_values(SUSPEND(trash_around_raise, NULL)), 1);
    trek_cont k = SUSPEND_COPYING(trash_around_raise, NULL);
    CHECK_EQ(resume_with_live_values(k), 1);
    trek_drop(k);
}

// A realigned frame of variable size needs a base pointer beside the frame pointer.
#define WITH_BASE_POINTER(expression)                                                              \
    _Alignas(64) long aligned[8] = {5};                                                            \
    long *fixed = aligned;                                                                         \
    long *sized = alloca(one * 200);                                                               \
    sized[0] = 6;                                                                                  \
    OPAQUE(fixed);                                                                                 \
    OPAQUE(sized);                                                                                 \
    trek_word result = (expression);                                                               \
    OPAQUE(fixed);                                                                                 \
    CHECK(fixed == aligned && (uintptr_t)fixed % 64 == 0 && aligned[0] == 5 && sized[0] == 6);     \
    return result

BODY(raise_with_base_pointer) { WITH_BASE_POINTER(RAISE(handler, 0, 1)); }
CAPTURING_CLAUSE(resume_with_base_pointer) { WITH_BASE_POINTER(RESUME_FINAL(k, arg)); }
static trek_word abort_with_base_pointer(void) {
    WITH_BASE_POINTER(HANDLE(raise_with_base_pointer, NULL, TREK_ABORT(trash_and_return)));
}

TEST(over_aligned_frames_of_variable_size_survive) {
    under_every_clause(raise_with_base_pointer);
    CHECK_EQ(HANDLE(raise_with_base_pointer, NULL, TREK_ONESHOT(resume_with_base_pointer)), 1);
    CHECK_EQ(abort_with_base_pointer(), 1);
}

BODY(raise_with_page_aligned_local) {
    _Alignas(4096) char page[16] = {1};
    char *start = page;
    OPAQUE(start);
    RAISE(handler, 0, 1);
    OPAQUE(start);
    return (uintptr_t)start % 4096 == 0 && start[0] == 1;
}

TEST(a_copy_keeps_the_alignment_of_its_locals) {
    for (int round = 0; round < 10; round++) under_every_clause(raise_with_page_aligned_local);
}

static volatile sig_atomic_t ticks;

static void on_tick(int signal UNUSED) {
    trash();
    ticks++;
}

static trek_cont reentered;

BODY(reenter_once) { WITH_RED_ZONE(RAISE(handler, 0, 0) ? 1 : RESUME(reentered, 1)); }

NATIVE_COPY_TEST(a_timer_signal_every_50_microseconds_disturbs_no_switch) {
    CHECK_EQ(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = on_tick, .sa_flags = SA_RESTART},
                       NULL),
             0);
    timer_t timer = NULL;
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGUSR1};
    CHECK_EQ(timer_create(CLOCK_MONOTONIC, &event, &timer), 0);
    CHECK_EQ(timer_settime(timer, 0, &(struct itimerspec){{0, 50000}, {0, 50000}}, NULL), 0);
    while (ticks < 2000) {
        under_every_clause(raise_from_leaf);
        under_every_clause(raise_with_live_values);
        under_every_clause(raise_in_finally);
        CHECK_EQ(abort_to_leaf(), 1);
        CHECK_EQ(HANDLE(raise_in_finally, NULL, TREK_ABORT(trash_and_return),
                        TREK_ONESHOT(trash_and_resume)),
                 1);
        reentered = SUSPEND_COPYING(reenter_once, NULL);
        CHECK_EQ(RESUME(reentered, 0), 1);
        trek_discard(reentered);
    }
    CHECK_EQ(timer_delete(timer), 0);
}
