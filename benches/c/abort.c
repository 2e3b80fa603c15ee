// Sets up an exit and takes it from the function that it calls, N times.
#include "bench.h"
#include <setjmp.h>
#include <stacktrek.h>
#include <string.h>

enum { FAIL };

__attribute__((noinline)) static trek_word raise_at_once(void *env, trek_handler failure) {
    (void)env;
    return RAISE(failure, FAIL, 1) - 1;
}

static trek_word on_fail(void *env, trek_word code) {
    (void)env;
    return code;
}

__attribute__((noinline)) static long by_abort(void) {
    return HANDLE(raise_at_once, NULL, TREK_ABORT(on_fail));
}

__attribute__((noinline)) static void jump_at_once(jmp_buf failure) { _longjmp(failure, 1); }

__attribute__((noinline)) static long by_longjmp(void) {
    jmp_buf failure;
    if (_setjmp(failure)) return 1;
    jump_at_once(failure);
    return 0;
}

int main(int argc, char **argv) {
    expect_arguments(argc, argv, 2, "abort|longjmp COUNT");
    long (*attempt)(void) = strcmp(argv[1], "abort") == 0 ? by_abort : by_longjmp;
    long exits = 0;
    for (long left = number(argv[2]); left > 0; left--) exits += attempt();
    printf("%ld\n", exits);
}
