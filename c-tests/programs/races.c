// usage: races none|branches|bodies
//
// Runs bodies that are discarded, aborted, copied, moved and forked, with a race planted or with
// none.
#include <pthread.h>
#include <stacktrek.h>
#include <stdlib.h>
#include <string.h>

static volatile long seen;
static long contested;

static trek_word keep(void *env, trek_word arg, trek_cont k) {
    (void)env, (void)arg;
    return (trek_word)k;
}

static trek_word give_up(void *env, trek_word arg) { return env ? 0 : arg; }

__attribute__((noinline)) static void descend(trek_handler handler, int depth) {
    if (depth) descend(handler, depth - 1);
    else RAISE(handler, 0, 0);
    seen++;
}

static trek_word raise_from_deep(void *env, trek_handler handler) {
    descend(handler, 20);
    return env != NULL;
}

static trek_word count_turns(void *env, trek_handler handler) {
    for (int turn = 0; turn < 100; turn++) ++*(long *)env, RAISE(handler, 0, 0);
    return 0;
}

static void *take_a_turn(void *k) { return (void *)RESUME((trek_cont)k, 0); }

__attribute__((noinline)) static void make_race(void *unused) {
    (void)unused;
    contested++;
}

static trek_word race_when_resumed(void *env, trek_handler handler) {
    RAISE(handler, 0, 0);
    make_race(env);
    return 0;
}

static void sum_leaves(void *slot) {
    long *total = slot, halves[2] = {*total - 1, *total - 1};
    if (*total > 0) trek_par(sum_leaves, &halves[0], sum_leaves, &halves[1]);
    *total = *total > 0 ? halves[0] + halves[1] : 1;
}

static int use_correctly(void) {
    // Each would overflow ThreadSanitizer's record of the calls, or empty it, if that went wrong.
    trek_cont in_place = (trek_cont)HANDLE(raise_from_deep, NULL, TREK_MULTISHOT(keep));
    trek_cont elsewhere = (trek_cont)HANDLE(raise_from_deep, NULL, TREK_VIRTUAL(keep));
    for (int round = 0; round < 10000; round++) {
        trek_discard((trek_cont)HANDLE(raise_from_deep, NULL, TREK_ONESHOT(keep)));
        HANDLE(raise_from_deep, NULL, TREK_ABORT(give_up));
        RESUME(in_place, 0), RESUME(elsewhere, 0);
    }
    trek_drop(in_place), trek_drop(elsewhere);

    long turns = 0, leaves = 8;
    void *k = (void *)HANDLE(count_turns, &turns, TREK_ONESHOT(keep));
    for (pthread_t thread; k; pthread_join(thread, &k))
        pthread_create(&thread, NULL, take_a_turn, k);
    sum_leaves(&leaves);
    return turns == 100 && leaves == 256 ? EXIT_SUCCESS : EXIT_FAILURE;
}

int main(int argc, char **argv) {
    if (argc != 2) return EXIT_FAILURE;
    if (strcmp(argv[1], "none") == 0) return use_correctly();
    if (strcmp(argv[1], "branches") == 0) {
        trek_par(make_race, NULL, make_race, NULL);
        return EXIT_SUCCESS;
    }
    pthread_t thread;
    pthread_create(&thread, NULL, take_a_turn,
                   (void *)HANDLE(race_when_resumed, NULL, TREK_ONESHOT(keep)));
    make_race(NULL);
    return pthread_join(thread, NULL);
}
