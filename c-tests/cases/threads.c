// The user's own threads.
#include "effects.h"

#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

enum { THREADS = 6 };

static pthread_t start(void *(*function)(void *), void *argument) {
    pthread_t thread = 0;
    CHECK_EQ(pthread_create(&thread, NULL, function, argument), 0);
    return thread;
}

static void *finish(pthread_t thread) {
    void *result = NULL;
    CHECK_EQ(pthread_join(thread, &result), 0);
    return result;
}

static void *on_new_thread(void *(*function)(void *), void *argument) {
    return finish(start(function, argument));
}

static void on_many_threads(void *(*function)(void *), void *argument) {
    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++) threads[i] = start(function, argument);
    for (int i = 0; i < THREADS; i++) finish(threads[i]);
}

BODY(count_heads) {
    trek_word heads = 0;
    for (int i = 0; i < 8; i++) heads += RAISE(handler, 0, 0);
    return heads;
}

static void *search(void *unused) {
    for (int i = 0; i < 20; i++) CHECK_EQ(HANDLE_COPYING(count_heads, NULL, sum_of_both), 8 * 128);
    return unused;
}

COPY_TEST(threads_use_handlers_with_no_initialisation) { on_many_threads(search, NULL); }

static trek_handler pauser;

CLAUSE(add_to_state) { return *(trek_word *)env += arg; }

BODY(pause_then_search) {
    trek_word step = RAISE(pauser, 0, 0);
    CHECK_EQ(RAISE(handler, 0, step), 100 + step);
    return RAISE(pauser, 1, 0);
}

BODY(hold_state_and_segments) {
    pauser = handler;
    trek_word state = 100;
    trek_word choice =
        HANDLE(pause_then_search, &state, TREK_TAIL(add_to_state), TREK_ONESHOT(give_continuation));
    return state + choice;
}

static void *resume_repeatedly(void *k) {
    for (trek_word step = 0; step < 2000; step++)
        CHECK_EQ(RESUME((trek_cont)k, step), 2 * (100 + step) + 1);
    return NULL;
}

TEST(many_threads_resume_one_virtual_continuation_at_once) {
    trek_cont k = (trek_cont)HANDLE(hold_state_and_segments, NULL, TREK_VIRTUAL(give_continuation),
                                    TREK_VIRTUAL(sum_of_both));
    on_many_threads(resume_repeatedly, k);
    trek_drop(k);
}

static trek_ref counter;

BODY(check_variable_in_each_copy) {
    trek_word local = 0;
    counter = trek_ref_of(&local);
    RAISE(handler, 0, 0);
    RAISE(handler, 0, 0);
    for (int i = 0; i < 4; i++) CHECK(trek_deref(counter) == &local);
    return 0;
}

static void *copy_many_times(void *k) {
    for (int i = 0; i < 200000; i++) RESUME((trek_cont)k, 0);
    return NULL;
}

// The header that made the ref goes back to this thread's cache, and then serves for its copies.
NATIVE_TEST(a_ref_is_not_confused_with_a_copy_on_another_thread) {
    trek_cont original =
        (trek_cont)HANDLE(check_variable_in_each_copy, NULL, TREK_VIRTUAL(give_continuation));
    trek_cont copy = (trek_cont)RESUME(original, 0);
    trek_drop(original);
    pthread_t other = start(copy_many_times, copy);
    copy_many_times(copy);
    finish(other);
    trek_drop(copy);
}

static void *step(void *k) { return (void *)RESUME_FINAL((trek_cont)k, 1); }

// The switches and the abort come after a move, in a function that has used handlers before it.
BODY(use_handlers_between_moves) {
    trek_word total = 0;
    for (int i = 0; i < 10; i++) {
        total += HANDLE(raise_once, NULL, TREK_VIRTUAL(sum_of_both));
        total += HANDLE(raise_once, NULL, TREK_ABORT(give_argument));
        total += RESUME_FINAL(SUSPEND(raise_once, NULL), 1);
        total += RAISE(handler, 0, 0);
    }
    return total;
}

TEST(a_continuation_moves_to_a_new_thread_at_every_raise) {
    void *result = SUSPEND(use_handlers_between_moves, NULL);
    for (int i = 0; i < 10; i++) result = i % 3 == 2 ? step(result) : on_new_thread(step, result);
    CHECK_EQ(result, 30);
}

static void note_cleanup(void *env UNUSED) { note("cleaned"); }
static trek_word raise_to_env(void *env) { return RAISE((trek_handler)env, 0, 0); }
BODY(pause_with_cleanup) { return trek_finally(raise_to_env, note_cleanup, handler); }
static void *make_continuation(void *unused UNUSED) {
    return SUSPEND_COPYING(pause_with_cleanup, NULL);
}
static void *run_copy(void *k) { return (void *)RESUME((trek_cont)k, 3); }
static void *discard(void *k) {
    trek_discard(k);
    return NULL;
}

COPY_TEST(a_continuation_outlives_its_thread_and_ends_on_another) {
    trek_cont k = on_new_thread(make_continuation, NULL);
    CHECK_EQ(trek_live_stacks(), 1);
    CHECK_EQ(on_new_thread(run_copy, k), 3);
    CHECK_EQ(RESUME(k, 4), 4);
    on_new_thread(discard, k);
    CHECK_NOTES("cleaned cleaned cleaned");
}

static void *use_a_few_stacks(void *unused) {
    trek_cont held[] = {SUSPEND(raise_once, NULL), SUSPEND(raise_once, NULL),
                        SUSPEND(raise_once, NULL)};
    CHECK_EQ(HANDLE(raise_once, NULL, TREK_VIRTUAL(sum_of_both)), 1);
    CHECK_EQ(HANDLE(raise_once, NULL, TREK_MULTISHOT(sum_of_both)), 1);
    for (int i = 0; i < 3; i++) trek_discard(held[i]);
    return unused;
}

SLOW_TEST(ten_thousand_short_threads_run_in_24_mib, NULL) {
    for (int i = 0; i < 10000; i++) on_new_thread(use_a_few_stacks, NULL);
    CHECK_LT(status_kib("VmHWM") + status_kib("VmPTE"), 24 << 10);
}

static _Atomic(trek_cont) mailbox;
enum { HANDED_OVER = 20000 };

static void *consume(void *unused) {
    for (int taken = 0; taken < HANDED_OVER;) {
        trek_cont k = atomic_exchange(&mailbox, NULL);
        if (k) taken += (int)RESUME_FINAL(k, 1);
        else sched_yield();
    }
    return unused;
}

NATIVE_TEST(stacks_made_on_one_thread_and_freed_on_another_do_not_pile_up) {
    pthread_t consumer = start(consume, NULL);
    for (int i = 0; i < HANDED_OVER; i++) {
        trek_cont k = SUSPEND(raise_once, NULL);
        while (atomic_load(&mailbox)) sched_yield();
        atomic_store(&mailbox, k);
    }
    finish(consumer);
    CHECK_LT(status_kib("VmHWM"), 48 << 10);
}

static pthread_key_t key;
static void use_stacks_at_exit(void *value) { use_a_few_stacks(value); }
static void *set_key(void *unused) {
    use_a_few_stacks(unused);
    if (!key) CHECK_EQ(pthread_key_create(&key, use_stacks_at_exit), 0);
    CHECK_EQ(pthread_setspecific(key, &key), 0);
    return unused;
}

TEST(handlers_work_in_a_thread_exit_destructor) {
    for (int i = 0; i < 10; i++) on_new_thread(set_key, NULL);
}

static trek_cont contested;
static atomic_bool running;

BODY(spin_when_resumed) {
    if (RAISE(handler, 0, 0)) return 0;
    atomic_store(&running, true);
    for (;;) sched_yield();
}
static void *run_contested(void *unused UNUSED) { return (void *)RESUME(contested, 0); }

ERROR_TEST(two_threads_cannot_run_an_in_place_continuation_at_once, "thread") {
    contested = (trek_cont)HANDLE(spin_when_resumed, NULL, TREK_MULTISHOT(give_continuation));
    start(run_contested, NULL);
    while (!atomic_load(&running)) sched_yield();
    RESUME(contested, 1);
}

static atomic_int occupants;

// The large frame makes its copy last until the other thread has come.
BODY(spin_in_a_large_frame) {
    volatile char frame[4 << 20];
    frame[0] = 0;
    if (RAISE(handler, 0, 0)) return frame[0];
    CHECK_EQ(atomic_fetch_add(&occupants, 1), 0);
    for (;;) sched_yield();
}

static void *race_for_contested(void *unused) {
    while (!atomic_load(&running)) continue;
    return run_contested(unused);
}

ERROR_TEST(a_new_thread_cannot_join_in_while_an_in_place_copy_is_made, "thread") {
    contested = (trek_cont)HANDLE(spin_in_a_large_frame, NULL, TREK_MULTISHOT(give_continuation));
    RESUME(contested, 1);
    start(race_for_contested, NULL);
    // Lets it get a core of its own.
    usleep(20000);
    atomic_store(&running, true);
    run_contested(NULL);
}

static _Thread_local long visits;
TREK_THREAD_LOCAL_ACCESSOR(visits_here, visits)
TREK_THREAD_LOCAL_ACCESSOR(errno_here, errno)

BODY(visit_threads) {
    for (;;) {
        ++*visits_here();
        *errno_here() = ERANGE;
        RAISE(handler, 0, 0);
    }
    return 0;
}

static void *host_a_visit(void *k) {
    errno = 0;
    k = (void *)RESUME_FINAL((trek_cont)k, 0);
    CHECK_EQ(errno, ERANGE);
    CHECK_EQ(visits, 1);
    return k;
}

TEST(an_accessor_gives_the_thread_local_of_the_thread_that_a_body_has_moved_to) {
    void *k = SUSPEND(visit_threads, NULL);
    for (int i = 0; i < 3; i++) k = on_new_thread(host_a_visit, k);
    CHECK_EQ(visits, 1);
    trek_discard(k);
}
