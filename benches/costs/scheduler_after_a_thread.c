/* A one-shot scheduler whose driver nests a handler for each job, while a tick is raised past them
 * all. It is linear, even after another thread has used a handler. */
#include "../c/bench.h"

#include <pthread.h>
#include <stacktrek.h>

enum { QUEUE_SIZE = 1 << 20 };
enum { YIELD, FORK };

static trek_cont queue[QUEUE_SIZE];
static long head, tail, job_count, ticks;
static trek_handler timer;

static void spawn(trek_body body);
static trek_word drive(void);

static trek_word on_yield(void *env, trek_word argument, trek_cont k) {
    (void)env, (void)argument;
    queue[tail++ % QUEUE_SIZE] = k;
    return 0;
}

static trek_word on_fork(void *env, trek_word body, trek_cont k) {
    on_yield(env, 0, k);
    spawn((trek_body)body);
    return 0;
}

static void spawn(trek_body body) {
    HANDLE(body, NULL, TREK_ONESHOT(on_yield), TREK_ONESHOT(on_fork));
}

static trek_word job(void *env, trek_handler process) {
    (void)env;
    return RAISE(process, YIELD, 0);
}

static trek_word jobs(void *env, trek_handler process) {
    (void)env;
    for (long left = job_count; left > 0; left--) {
        RAISE(timer, 0, 0);
        RAISE(process, FORK, job);
    }
    return 0;
}

static trek_word turn(void *env, trek_handler stop) {
    (void)env;
    if (head == tail) RAISE(stop, 0, 0);
    RESUME_FINAL(queue[head++ % QUEUE_SIZE], 0);
    return drive();
}

static trek_word on_stop(void *env, trek_word argument, trek_cont k) {
    (void)env, (void)argument;
    trek_discard(k);
    return 0;
}

static trek_word drive(void) { return HANDLE(turn, NULL, TREK_ONESHOT(on_stop)); }

static trek_word schedule(void *env, trek_handler handler) {
    (void)env;
    timer = handler;
    spawn(jobs);
    return drive();
}

static trek_word on_tick(void *env, trek_word argument, trek_cont k) {
    (void)env, (void)argument;
    ticks++;
    return RESUME_FINAL_TAIL(k, 0);
}

static trek_word nothing(void *env, trek_handler handler) {
    (void)env, (void)handler;
    return 0;
}

static void *use_a_handler(void *unused) {
    HANDLE(nothing, NULL, TREK_ONESHOT(on_yield));
    return unused;
}

int main(int argc, char **argv) {
    expect_arguments(argc, argv, 1, "JOBS");
    job_count = number(argv[1]);
    pthread_t other;
    if (pthread_create(&other, NULL, use_a_handler, NULL) || pthread_join(other, NULL)) return 1;
    HANDLE(schedule, NULL, TREK_ONESHOT(on_tick));
    printf("%ld\n", ticks);
}
