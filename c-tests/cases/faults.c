// Stack sizes, stack overflow, and the segmentation faults that are not ours.
#include "effects.h"

#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "kernel.h"

enum { KIB = 1024, MIB = 1024 * 1024, FOR_EVER = 1 << 30 };

// Writes only the lowest byte of each frame, as a function that steps over the guard would.
NOINLINE static trek_word recurse(size_t frame_bytes, size_t frames) {
    char frame[frame_bytes];
    char *lowest = frame;
    OPAQUE(lowest);
    *lowest = 1;
    trek_word below = frames > 1 ? recurse(frame_bytes, frames - 1) : 0;
    OPAQUE(lowest);
    return below + *lowest;
}

BODY(use_kib) { return recurse(KIB - 128, (size_t)env); }
BODY(overflow_with_frames_of) { return recurse((size_t)env, FOR_EVER); }

static void check_room_for(size_t kib) {
    CHECK_EQ(HANDLE(use_kib, (void *)kib, TREK_ONESHOT(give_continuation)), kib);
}

static void *overflow(void *frame_bytes) { return SUSPEND(overflow_with_frames_of, frame_bytes); }

NATIVE_TEST(the_default_stack_holds_8_mib) { check_room_for(8000); }

ERROR_TEST(an_overflow_is_reported_with_the_size, "stack overflow in a handler body (8 MiB)") {
    overflow((void *)64);
}

// The neighbours make sure that there is a usable stack just beyond the guard.
static void overflow_with_large_frames(void) {
    trek_set_stack_size((size_t)256 * KIB);
    trek_cont neighbours[8];
    for (int i = 0; i < 8; i++) neighbours[i] = SUSPEND(raise_once, NULL);
    trek_discard(neighbours[4]);
    HANDLE(use_kib, (void *)1, TREK_ONESHOT(give_continuation));
    SUSPEND(overflow_with_frames_of, (void *)(64 * KIB - 128));
}

ERROR_TEST(frames_of_64_kib_do_not_step_over_the_guard, "stack overflow") {
    overflow_with_large_frames();
}

ERROR_TEST(an_overflow_is_reported_on_an_older_kernel, "stack overflow") {
    refuse_guard_regions();
    overflow_with_large_frames();
}

ERROR_TEST(an_overflow_is_reported_where_guard_advice_is_ignored, "stack overflow") {
    ignore_guard_regions();
    overflow_with_large_frames();
}

ERROR_TEST(an_overflow_is_reported_in_locked_memory, "stack overflow") {
    check_room_for(1);
    lock_memory(MCL_FUTURE);
    overflow_with_large_frames();
}

static void on_new_thread(void *(*function)(void *), void *argument) {
    pthread_t thread = 0;
    CHECK_EQ(pthread_create(&thread, NULL, function, argument), 0);
    CHECK_EQ(pthread_join(thread, NULL), 0);
}

ERROR_TEST(an_overflow_is_reported_on_any_thread, "stack overflow") {
    check_room_for(1);
    on_new_thread(overflow, (void *)64);
}

BODY(overflow_when_resumed) { return recurse(64, FOR_EVER + RAISE(handler, 0, 0)); }
static void *resume(void *k) { return (void *)RESUME_FINAL((trek_cont)k, 0); }

ERROR_TEST(an_overflow_is_reported_on_a_thread_that_only_resumes, "stack overflow") {
    on_new_thread(resume, SUSPEND(overflow_when_resumed, NULL));
}

ERROR_COPY_TEST(an_overflow_is_reported_in_a_copy, "stack overflow") {
    HANDLE_COPYING(overflow_when_resumed, NULL, sum_of_both);
}

static void overflow_in_branch(void *frame_bytes) { overflow(frame_bytes); }
static void wait_for_ever(void *env UNUSED) { pause(); }

ERROR_TEST(an_overflow_is_reported_in_a_branch_of_par, "stack overflow") {
    CHECK_EQ(setenv("STACKTREK_THREADS", "2", 1), 0);
    trek_par(wait_for_ever, NULL, overflow_in_branch, (void *)64);
}

BODY(raise_for_ever) {
    for (;;) RAISE(handler, 0, 0);
    return 0;
}
CAPTURING_CLAUSE(pile_up) { return RESUME_FINAL(k, 0) + recurse(8, 1); }
BODY(overflow_in_clauses) { return HANDLE(raise_for_ever, NULL, TREK_ONESHOT(pile_up)); }

ERROR_TEST(an_overflow_by_pending_resumes_is_reported, "stack overflow") {
    SUSPEND(overflow_in_clauses, NULL);
}

NATIVE_TEST(the_environment_may_give_a_size_in_kib) {
    CHECK_EQ(setenv("STACKTREK_STACK_SIZE", "256K", 1), 0);
    check_room_for(250);
}

NATIVE_TEST(the_environment_may_give_a_size_in_mib) {
    CHECK_EQ(setenv("STACKTREK_STACK_SIZE", "16M", 1), 0);
    check_room_for(16000);
}

ERROR_TEST(the_size_from_the_environment_is_a_limit, "(256 KiB)") {
    CHECK_EQ(setenv("STACKTREK_STACK_SIZE", "256K", 1), 0);
    check_room_for(1000);
}

#define BAD_SIZE_TEST(name, text)                                                                  \
    ERROR_TEST(name, "STACKTREK_STACK_SIZE") {                                                     \
        CHECK_EQ(setenv("STACKTREK_STACK_SIZE", text, 1), 0);                                      \
        check_room_for(1);                                                                         \
    }

BAD_SIZE_TEST(a_size_in_words_is_refused, "large")
BAD_SIZE_TEST(a_size_of_zero_is_refused, "0")
BAD_SIZE_TEST(a_negative_size_is_refused, "-8M")
BAD_SIZE_TEST(an_unknown_unit_is_refused, "8Q")
BAD_SIZE_TEST(a_size_that_wraps_is_refused, "18014398509481985K")
BAD_SIZE_TEST(a_size_that_is_not_text_is_refused, "\xff\n8M")

static void *check_default_size(void *unused) {
    check_room_for(8000);
    return unused;
}

NATIVE_TEST(a_set_size_is_for_later_handlers_on_this_thread) {
    trek_cont earlier = SUSPEND(raise_once, NULL);
    trek_set_stack_size((size_t)32 * MIB);
    trek_discard(earlier);
    check_room_for(32000);
    trek_set_stack_size((size_t)64 * KIB);
    check_room_for(60);
    on_new_thread(check_default_size, NULL);
    trek_set_stack_size(100001);
    check_room_for(96);
}

ERROR_TEST(a_set_size_is_a_limit, "(64 KiB)") {
    check_room_for(1000);
    trek_set_stack_size((size_t)64 * KIB);
    check_room_for(1000);
}

ERROR_TEST(an_impossible_set_size_is_refused, "size") {
    trek_set_stack_size(SIZE_MAX);
    check_room_for(1);
}

static char *forbidden_page(void) {
    char *page = mmap(NULL, 4096, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(page != MAP_FAILED);
    return page;
}

BODY(read_env) { return *(volatile char *)env + 1; }

static trek_word read_in_a_body(char *address) {
    return HANDLE(read_env, address, TREK_ONESHOT(give_continuation));
}

SIGNAL_TEST(another_fault_gets_the_default_action, SIGSEGV) { read_in_a_body(forbidden_page()); }

SIGNAL_TEST(a_sent_signal_gets_the_default_action, SIGSEGV) {
    check_room_for(1);
    raise(SIGSEGV);
}

SIGNAL_TEST(an_overflow_of_the_main_stack_gets_the_default_action, SIGSEGV) {
    check_room_for(1);
    recurse(KIB, FOR_EVER);
}

static volatile sig_atomic_t faults;

static void allow_page(int signal UNUSED, siginfo_t *fault, void *context UNUSED) {
    faults++;
    sigset_t blocked;
    CHECK_EQ(pthread_sigmask(SIG_SETMASK, NULL, &blocked), 0);
    CHECK(sigismember(&blocked, SIGUSR1));
    CHECK_EQ(mprotect(fault->si_addr, 4096, PROT_READ), 0);
}

static void install_allow_page(int flags) {
    struct sigaction action = {.sa_sigaction = allow_page, .sa_flags = SA_SIGINFO | flags};
    sigaddset(&action.sa_mask, SIGUSR1);
    CHECK_EQ(sigaction(SIGSEGV, &action, NULL), 0);
}

NATIVE_TEST(another_fault_reaches_the_programs_handler_with_its_mask) {
    install_allow_page(0);
    CHECK_EQ(read_in_a_body(forbidden_page()), 1);
    CHECK_EQ(read_env(forbidden_page(), NULL), 1);
    CHECK_EQ(faults, 2);
}

ERROR_TEST(an_overflow_is_reported_after_a_fault_that_the_program_handled, "stack overflow") {
    install_allow_page(0);
    read_in_a_body(forbidden_page());
    overflow((void *)64);
}

SIGNAL_TEST(a_handler_for_one_fault_gets_only_one, SIGSEGV) {
    install_allow_page(SA_RESETHAND);
    read_in_a_body(forbidden_page());
    CHECK_EQ(faults, 1);
    read_in_a_body(forbidden_page());
}

static sigjmp_buf recovery;
static void recover(int signal) { siglongjmp(recovery, signal); }

NATIVE_TEST(a_plain_signal_handler_is_reached_too) {
    CHECK(signal(SIGSEGV, recover) != SIG_ERR);
    check_room_for(1);
    if (sigsetjmp(recovery, 1) != 0) return;
    read_env(forbidden_page(), NULL);
    FAIL("the read did not fault");
}

NATIVE_TEST(the_programs_own_signal_stack_is_kept) {
    static char memory[64 * KIB];
    CHECK_EQ(sigaltstack(&(stack_t){.ss_sp = memory, .ss_size = sizeof memory}, NULL), 0);
    check_room_for(1);
    stack_t current;
    CHECK_EQ(sigaltstack(NULL, &current), 0);
    CHECK(current.ss_sp == memory);
}

static size_t signal_frame_bytes, signal_frames;
static void dig(int signal UNUSED) { faults = (int)recurse(signal_frame_bytes, signal_frames); }

static void take_signal_with_frames(size_t bytes, size_t count) {
    signal_frame_bytes = bytes;
    signal_frames = count;
    struct sigaction action = {.sa_handler = dig, .sa_flags = SA_ONSTACK};
    CHECK_EQ(sigaction(SIGUSR1, &action, NULL), 0);
    check_room_for(1);
    raise(SIGUSR1);
}

NATIVE_TEST(the_signal_stack_holds_200_kib) {
    take_signal_with_frames(KIB - 128, 200);
    CHECK_EQ(faults, 200);
}

ERROR_TEST(an_overflow_of_the_signal_stack_is_reported, "overflow in a signal handler") {
    take_signal_with_frames(KIB, 300);
}

ERROR_TEST(large_frames_do_not_step_over_the_signal_stacks_guard, "overflow in a signal handler") {
    ignore_guard_regions();
    take_signal_with_frames(64 * KIB - 128, 5);
}
