// A plug-in with SCRATCH_BYTES of thread-locals, which uses handlers from its constructor on.
#include "plugin.h"

#include <stdlib.h>

#ifndef SCRATCH_BYTES
#define SCRATCH_BYTES 1
#endif

static _Thread_local volatile char scratch[SCRATCH_BYTES];

static trek_word twice(void *env, trek_word arg) {
    (void)env;
    return 2 * arg;
}

static trek_word resume_last(void *env, trek_word arg, trek_cont k) {
    return RESUME_FINAL_TAIL(k, twice(env, arg));
}

static trek_word resume_both(void *env, trek_word arg, trek_cont k) {
    trek_word first = RESUME(k, twice(env, arg));
    return (first + RESUME_FINAL(k, twice(env, arg))) / 2;
}

static trek_word keep(void *env, trek_word arg, trek_cont k) {
    (void)env, (void)arg;
    return (trek_word)k;
}

static trek_word ask_outer(void *outer, trek_handler inner) {
    trek_word twenty = RAISE(inner, 0, 10);
    return RAISE((trek_handler)outer, 0, twenty) + RAISE(inner, 0, scratch[0]) + 1;
}

static trek_word ask(void *env, trek_handler handler) {
    (void)env;
    return HANDLE(ask_outer, handler, TREK_ONESHOT(resume_last));
}

static trek_word handle(trek_body body, void *env, int kind) {
    switch (kind) {
    case TREK_KIND_TAIL: return HANDLE(body, env, TREK_TAIL(twice));
    case TREK_KIND_ABORT: return HANDLE(body, env, TREK_ABORT(twice)) + 1;
    case TREK_KIND_ONESHOT: return HANDLE(body, env, TREK_ONESHOT(resume_last));
    case TREK_KIND_MULTISHOT: return HANDLE(body, env, TREK_MULTISHOT(resume_both));
    default: return HANDLE(body, env, TREK_VIRTUAL(resume_both));
    }
}

static void count_wrong_kinds(void *count) {
    for (int kind = TREK_KIND_TAIL; kind <= TREK_KIND_VIRTUAL; kind++)
        *(int *)count += handle(ask, NULL, kind) != 41;
}

static int check_alone(void) {
    int wrong[3] = {0};
    count_wrong_kinds(&wrong[0]);
    trek_par(count_wrong_kinds, &wrong[1], count_wrong_kinds, &wrong[2]);
    return wrong[0] + wrong[1] + wrong[2];
}

static trek_cont suspend(trek_body body) {
    return (trek_cont)HANDLE(body, NULL, TREK_VIRTUAL(keep));
}

static trek_word finish(trek_cont k, trek_word value) { return RESUME_FINAL(k, value); }

__attribute__((constructor(101))) static void check_at_load(void) {
    if (handle(ask, NULL, TREK_KIND_VIRTUAL) != 41) abort();
}

__attribute__((visibility("default"))) const plugin the_plugin = {
    check_alone, ask, handle, suspend, finish, trek_live_stacks};
