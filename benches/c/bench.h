// What the C benchmarks share.
#ifndef BENCH_H
#define BENCH_H

#include <stdio.h>
#include <stdlib.h>

static inline void expect_arguments(int argc, char **argv, int count, const char *usage) {
    if (argc == count + 1) return;
    fprintf(stderr, "usage: %s %s\n", argv[0], usage);
    exit(EXIT_FAILURE);
}

static inline long number(const char *text) { return strtol(text, NULL, 10); }

static inline void *allocate(size_t count, size_t size) {
    void *memory = calloc(count, size);
    if (memory) return memory;
    fputs("out of memory\n", stderr);
    exit(EXIT_FAILURE);
}

// Makes the compiler believe that `value` is read and changed, so that no work on it is hoisted.
#define OPAQUE(value) __asm__ volatile("" : "+r"(value) : : "memory")

#endif
