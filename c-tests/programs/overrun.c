// usage: overrun oneshot|multishot|virtual local|heap|unset|leak
//
// Makes one mistake in a resumed body, for AddressSanitizer or Valgrind to find.
#include <stacktrek.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

// NOLINTBEGIN(clang-analyzer-*): the mistakes are the point.
__attribute__((noinline)) static trek_word make_mistake(void *env, trek_handler handler) {
    const char *mistake = env;
    volatile char local[16];
    volatile char *heap = malloc(16);
    trek_word past_the_end = RAISE(handler, 0, 16);
    if (strcmp(mistake, "local") == 0) local[past_the_end] = 1;
    if (strcmp(mistake, "heap") == 0) heap[past_the_end] = 1;
    if (strcmp(mistake, "unset") == 0 && local[past_the_end / 2] == 1) puts("one");
    if (strcmp(mistake, "leak") != 0) free((void *)heap);
    return 0;
}
// NOLINTEND(clang-analyzer-*)

static trek_word resume_once(void *env, trek_word arg, trek_cont k) {
    (void)env;
    return RESUME(k, arg);
}

static trek_word resume_a_copy(void *env, trek_word arg, trek_cont k) {
    trek_word result = resume_once(env, arg, k);
    trek_drop(k);
    return result;
}

int main(int argc, char **argv) {
    if (argc != 3) return EXIT_FAILURE;
    trek_clause clause = TREK_ONESHOT(resume_once);
    if (strcmp(argv[1], "multishot") == 0) clause = TREK_MULTISHOT(resume_a_copy);
    if (strcmp(argv[1], "virtual") == 0) clause = TREK_VIRTUAL(resume_a_copy);
    return (int)HANDLE(make_mistake, argv[2], clause);
}
