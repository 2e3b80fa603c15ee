// Under -fexceptions, TREK_UNWIND and trek_unwind run `cleanup` attributes, with no C++ runtime.
#include <stacktrek.h>
#include <stdlib.h>
#include <string.h>

static char order[16];

static void record(const char **name) {
    strcat(order, *name);
} // NOLINT(readability-non-const-parameter)

static trek_word keep(void *env, trek_word arg, trek_cont k) {
    (void)env, (void)arg;
    return (trek_word)k;
}

static trek_word finish(void *env, trek_word arg) {
    (void)env;
    strcat(order, "!");
    return arg;
}

static trek_word inner(void *outer, trek_handler own) {
    (void)own;
    __attribute__((cleanup(record), unused)) const char *name = "i";
    return RAISE((trek_handler)outer, 0, 5);
}

static trek_word outer(void *env, trek_handler own) {
    (void)env;
    __attribute__((cleanup(record), unused)) const char *name = "o";
    return HANDLE(inner, own, TREK_ONESHOT(keep));
}

int main(void) {
    trek_word value = HANDLE(outer, NULL, TREK_UNWIND(finish));
    trek_unwind((trek_cont)HANDLE(outer, NULL, TREK_ONESHOT(keep)));
    return value != 5 || strcmp(order, "io!io") != 0 || trek_live_stacks() != 0;
}
