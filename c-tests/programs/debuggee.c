// Stops in a resumed body, with four other continuations suspended, for gdb to look at.
#include <stacktrek.h>
#include <stdlib.h>

#define FRAME __attribute__((noinline)) static trek_word

static trek_word give_continuation(void *env, trek_word arg, trek_cont k) {
    (void)env, (void)arg;
    return (trek_word)k;
}

FRAME wait_for_mail(void *env, trek_handler handler) {
    (void)handler;
    return RAISE((trek_handler)env, 0, 0) + 1;
}

FRAME postman(void *env, trek_handler handler) {
    (void)env;
    return HANDLE(wait_for_mail, handler, TREK_ONESHOT(give_continuation)) + 1;
}

FRAME chooser(void *env, trek_handler handler) {
    (void)env;
    trek_word first = RAISE(handler, 0, 0);
    return first + RAISE(handler, 0, 0);
}

FRAME crasher(void *env, trek_handler handler) {
    (void)env;
    if (RAISE(handler, 0, 0)) abort();
    return 0;
}

FRAME resumer(trek_cont k) { return RESUME_FINAL(k, 1) + 1; }

int main(void) {
    trek_cont crash = (trek_cont)HANDLE(crasher, NULL, TREK_ONESHOT(give_continuation));
    HANDLE(postman, NULL, TREK_ONESHOT(give_continuation));
    RESUME((trek_cont)HANDLE(chooser, NULL, TREK_MULTISHOT(give_continuation)), 0);
    trek_pack((trek_cont)HANDLE(chooser, NULL, TREK_VIRTUAL(give_continuation)));
    trek_discard((trek_cont)HANDLE(chooser, NULL, TREK_ONESHOT(give_continuation)));
    return (int)resumer(crash) + 1;
}
