// Puts 500 kB of frames on a 64 KiB stack that has other stacks below it. It must not finish.
#include <stacktrek.h>

static trek_word descend(trek_word frames) {
    volatile char frame[1000];
    for (size_t i = 0; i < sizeof frame; i++) frame[i] = 1;
    return frames ? descend(frames - 1) + frame[0] : 0;
}

static trek_word descend_when_resumed(void *env, trek_handler handler) {
    (void)env;
    return descend(RAISE(handler, 0, 0));
}

static trek_word keep(void *env, trek_word arg, trek_cont k) {
    (void)env, (void)arg;
    return (trek_word)k;
}

int main(void) {
    trek_set_stack_size(64 << 10);
    trek_cont k = NULL;
    for (int i = 0; i < 14; i++)
        k = (trek_cont)HANDLE(descend_when_resumed, NULL, TREK_ONESHOT(keep));
    RESUME_FINAL(k, 500);
}
