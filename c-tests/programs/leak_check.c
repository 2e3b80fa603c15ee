// A leak check in mid-run sees what stopped stacks point to, and still finds a leak.
#include <sanitizer/lsan_interface.h>
#include <stacktrek.h>
#include <stdio.h>
#include <stdlib.h>

static void expect_leaks(int wanted, const char *when) {
    if (__lsan_do_recoverable_leak_check() == wanted) return;
    fprintf(stderr, "expected %s %s\n", wanted ? "a leak" : "no leak", when);
    _Exit(EXIT_FAILURE);
}

static trek_word hold(trek_handler handler, int depth) {
    void *volatile block = malloc(100);
    trek_word value = depth ? hold(handler, depth - 1) : RAISE(handler, 0, 0);
    free(block);
    return value;
}

static trek_word hold_blocks(void *depth, trek_handler handler) {
    return hold(handler, (int)(trek_word)depth);
}

static trek_word keep(void *env, trek_word arg, trek_cont k) {
    (void)env, (void)arg;
    return (trek_word)k;
}

static trek_word check_from_a_body(void *depth, trek_handler handler) {
    (void)handler;
    void *volatile block = malloc(100);
    if (depth) HANDLE(check_from_a_body, NULL, TREK_ONESHOT(keep));
    else expect_leaks(0, "in a body, whose resumers have blocks");
    free(block);
    return 0;
}

int main(void) {
    trek_cont shallow = (trek_cont)HANDLE(hold_blocks, (void *)0, TREK_ONESHOT(keep));
    trek_cont deep = (trek_cont)HANDLE(hold_blocks, (void *)500, TREK_MULTISHOT(keep));
    trek_cont packed = (trek_cont)HANDLE(hold_blocks, (void *)3, TREK_VIRTUAL(keep));
    trek_pack(packed);
    expect_leaks(0, "while bodies are suspended");
    void *volatile block = malloc(100);
    HANDLE(check_from_a_body, (void *)1, TREK_ONESHOT(keep));
    free(block);
    RESUME_FINAL(shallow, 0);
    RESUME_FINAL(packed, 0);
    expect_leaks(0, "once they have ended");
    trek_drop(deep);
    expect_leaks(1, "once a body that had blocks is dropped");
    _Exit(EXIT_SUCCESS);
}
