// Suspends N continuations, then ends them. Prints the bytes that they held and the bytes left.
#include "bench.h"
#include <stacktrek.h>
#include <string.h>

enum { PAUSE };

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

static trek_word task(void *env, trek_handler scheduler) {
    (void)env;
    return RAISE(scheduler, PAUSE, 0);
}

static trek_word on_pause(void *env, trek_word unused, trek_cont k) {
    (void)env, (void)unused;
    return (trek_word)k;
}

int main(int argc, char **argv) {
    expect_arguments(argc, argv, 1, "COUNT");
    long count = number(argv[1]);
    long before = footprint();
    trek_cont *paused = allocate(count, sizeof(trek_cont));
    for (long i = 0; i < count; i++)
        paused[i] = (trek_cont)HANDLE(task, NULL, TREK_ONESHOT(on_pause));
    long held = footprint() - before;
    for (long i = 0; i < count; i++) RESUME_FINAL(paused[i], 0);
    free(paused);
    printf("%ld %ld\n", held, footprint() - before);
}
