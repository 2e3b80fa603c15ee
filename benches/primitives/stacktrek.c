// Loops of one primitive each. They are in C, so that they take the header's inline paths.
#include "../c/bench.h"
#include "../c/shapes.h"
#include <stacktrek.h>

#define NOINLINE __attribute__((noinline))

enum { ONLY_OPERATION };

NOINLINE static trek_word return_at_once(void *env, trek_handler handler) {
    OPAQUE(handler);
    return (trek_word)env;
}

NOINLINE static trek_word raise_repeatedly(void *env, trek_handler handler) {
    for (long left = (long)env; left > 0; left--) {
        OPAQUE(handler);
        RAISE(handler, ONLY_OPERATION, left);
    }
    return 0;
}

static trek_word echo(void *env, trek_word arg) {
    (void)env;
    return arg;
}

static trek_word give_continuation(void *env, trek_word arg, trek_cont k) {
    (void)env, (void)arg;
    return (trek_word)k;
}

static trek_word resume_last(void *env, trek_word arg, trek_cont k) {
    (void)env;
    return RESUME_FINAL_TAIL(k, arg);
}

// Each function takes a count and a size, and gives the seconds that its loop took.
#define PRIMITIVE(name, ...)                                                                       \
    double name(long count, long size) {                                                           \
        (void)size;                                                                                \
        double start = seconds_now();                                                              \
        __VA_ARGS__;                                                                               \
        return seconds_now() - start;                                                              \
    }

#define REPEAT for (long left = count; left > 0; left--)

PRIMITIVE(time_install_tail, REPEAT HANDLE(return_at_once, NULL, TREK_TAIL(echo)))
PRIMITIVE(time_install_abort, REPEAT HANDLE(return_at_once, NULL, TREK_ABORT(echo)))
PRIMITIVE(time_install_segment, REPEAT HANDLE(return_at_once, NULL, TREK_ONESHOT(resume_last)))
PRIMITIVE(time_raise_tail, HANDLE(raise_repeatedly, (void *)count, TREK_TAIL(echo)))
PRIMITIVE(time_raise_abort, REPEAT HANDLE(raise_repeatedly, (void *)1, TREK_ABORT(echo)))
PRIMITIVE(time_raise_oneshot, HANDLE(raise_repeatedly, (void *)count, TREK_ONESHOT(resume_last)))
PRIMITIVE(time_raise_multishot,
          HANDLE(raise_repeatedly, (void *)count, TREK_MULTISHOT(resume_last)))
PRIMITIVE(time_raise_virtual, HANDLE(raise_repeatedly, (void *)count, TREK_VIRTUAL(resume_last)))
PRIMITIVE(time_switch, {
    trek_word k = HANDLE(raise_repeatedly, (void *)count, TREK_ONESHOT(give_continuation));
    while (k) k = RESUME_FINAL((trek_cont)k, 0);
})
