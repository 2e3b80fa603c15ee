// Counts the ways to put N queens on a board, with either kind of multi-shot continuation.
#include "bench.h"
#include <stacktrek.h>
#include <stdbool.h>
#include <string.h>

enum { PICK };
enum { MAX_SIZE = 16 };

static bool is_safe(const signed char *rows, long column, long row) {
    for (long distance = 1; distance <= column; distance++) {
        long other = (long)rows[column - distance];
        if (row == other || row == other + distance || row == other - distance) return false;
    }
    return true;
}

static trek_word place(void *env, trek_handler search) {
    long size = *(long *)env;
    signed char rows[MAX_SIZE];
    for (long column = 0; column < size; column++) {
        long row = RAISE(search, PICK, size);
        if (!is_safe(rows, column, row)) return 0;
        rows[column] = (signed char)row;
    }
    return 1;
}

static trek_word try_rows(void *env, trek_word size, trek_cont k) {
    (void)env;
    trek_word found = 0;
    for (trek_word row = 1; row < size; row++) found += RESUME(k, row);
    return found + RESUME_FINAL(k, size);
}

int main(int argc, char **argv) {
    expect_arguments(argc, argv, 2, "multishot|virtual SIZE");
    long size = number(argv[2]);
    if (size > MAX_SIZE) {
        fprintf(stderr, "the size is at most %d\n", MAX_SIZE);
        return EXIT_FAILURE;
    }
    long found = strcmp(argv[1], "virtual") == 0 ? HANDLE(place, &size, TREK_VIRTUAL(try_rows))
                                                 : HANDLE(place, &size, TREK_MULTISHOT(try_rows));
    printf("%ld\n", found);
}
