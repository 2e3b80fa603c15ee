// Suspends N continuations, then ends them. Prints the bytes that they held and the bytes left.
// They are `plain`, or `packed`, or `deep`: a megabyte each, with shallow work after them.
#include "bench.h"
#include <stacktrek.h>
#include <string.h>

enum { PAUSE };
enum { FRAME_BYTES = 1000, DEEP_FRAMES = 1000, SHALLOW_TASKS = 1000000 };

// Resident memory and page tables.
static long footprint(void) {
    FILE *status = fopen("/proc/self/status", "r");
    if (!status) {
        perror("/proc/self/status");
        exit(EXIT_FAILURE);
    }
    long kib = 0;
    for (char line[256]; fgets(line, sizeof line, status);) {
        if (strncmp(line, "VmRSS:", 6) == 0 || strncmp(line, "VmPTE:", 6) == 0)
            kib += number(line + 6);
    }
    fclose(status);
    return kib * 1024;
}

__attribute__((noinline)) static long dig(long frames) {
    char frame[FRAME_BYTES] = {1}, *start = frame;
    OPAQUE(start);
    return frames ? dig(frames - 1) + *start : 0;
}

static trek_word task(void *frames, trek_handler scheduler) {
    if (frames) dig((long)frames);
    return RAISE(scheduler, PAUSE, 0);
}

static trek_word on_pause(void *env, trek_word unused, trek_cont k) {
    (void)env, (void)unused;
    return (trek_word)k;
}

int main(int argc, char **argv) {
    expect_arguments(argc, argv, 2, "plain|packed|deep COUNT");
    bool packs = strcmp(argv[1], "packed") == 0;
    long frames = strcmp(argv[1], "deep") == 0 ? DEEP_FRAMES : 0, count = number(argv[2]);
    long before = footprint();
    trek_cont *paused = allocate(count, sizeof(trek_cont));
    for (long i = 0; i < count; i++) {
        paused[i] = (trek_cont)(packs ? HANDLE(task, NULL, TREK_VIRTUAL(on_pause))
                                      : HANDLE(task, (void *)frames, TREK_ONESHOT(on_pause)));
        if (packs) trek_pack(paused[i]);
    }
    long held = footprint() - before;
    for (long i = 0; i < count; i++) RESUME_FINAL(paused[i], 0);
    free(paused);
    for (long i = 0; frames && i < SHALLOW_TASKS; i++)
        RESUME_FINAL((trek_cont)HANDLE(task, NULL, TREK_ONESHOT(on_pause)), 0);
    printf("%ld %ld\n", held, footprint() - before);
}
