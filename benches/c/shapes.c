#include "shapes.h"
#include "bench.h"
#include <alloca.h>
#include <stacktrek.h>
#include <string.h>
#include <time.h>

enum { ONLY_OPERATION };

typedef struct shape {
    long operations;
    long size;
    void (*loop)(struct shape *);
    trek_handler target;
    trek_handler copier;
    trek_ref variable;
    double seconds;
} shape;

double seconds_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec * 1e-9;
}

static void raise_loop(shape *s) {
    trek_handler target = s->target;
    for (long left = s->operations; left > 0; left--) {
        OPAQUE(target);
        RAISE(target, ONLY_OPERATION, left);
    }
}

static void deref_loop(shape *s) {
    trek_ref variable = s->variable;
    for (long left = s->operations; left > 0; left--) {
        OPAQUE(variable);
        ++*(long *)trek_deref(variable);
    }
}

static trek_word run_loop(shape *s) {
    double start = seconds_now();
    s->loop(s);
    s->seconds = seconds_now() - start;
    return 0;
}

static trek_word echo(void *env, trek_word arg) {
    (void)env;
    return arg;
}

static trek_word resume_at_once(void *env, trek_word arg, trek_cont k) {
    (void)env;
    return RESUME_FINAL_TAIL(k, arg);
}

static trek_word run_a_copy(void *env, trek_word arg, trek_cont k) {
    (void)env;
    trek_word result = RESUME(k, arg);
    trek_drop(k);
    return result;
}

static trek_word hold_bytes(void *env, trek_handler copier) {
    size_t bytes = ((shape *)env)->size;
    char *live = memset(alloca(bytes), 1, bytes);
    OPAQUE(live);
    return RAISE(copier, ONLY_OPERATION, 0) + live[0];
}

static trek_word copy_loop(void *env, trek_word arg, trek_cont k) {
    shape *s = env;
    double start = seconds_now();
    for (long left = s->operations; left > 0; left--) RESUME(k, arg);
    s->seconds = seconds_now() - start;
    return RESUME_FINAL(k, arg);
}

double time_copy(long operations, long bytes) {
    shape s = {.operations = operations, .size = bytes};
    HANDLE(hold_bytes, &s, TREK_VIRTUAL(copy_loop));
    return s.seconds;
}

double time_copy_in_place(long operations, long bytes) {
    shape s = {.operations = operations, .size = bytes};
    HANDLE(hold_bytes, &s, TREK_MULTISHOT(copy_loop));
    return s.seconds;
}

// Each of these handlers can capture, so each has a segment.
static trek_word nest_handlers(void *env, trek_handler unused) {
    (void)unused;
    shape *s = env;
    if (s->size-- > 0) return HANDLE(nest_handlers, s, TREK_ONESHOT(resume_at_once));
    if (s->copier) RAISE(s->copier, ONLY_OPERATION, 0);
    return run_loop(s);
}

static trek_word nest_copies(void *env, trek_handler copier) {
    shape *s = env;
    if (copier) RAISE(copier, ONLY_OPERATION, 0);
    return s->size-- > 0 ? HANDLE(nest_copies, s, TREK_VIRTUAL(run_a_copy)) : run_loop(s);
}

static trek_word under_target(shape *s, trek_handler target,
                              trek_word (*nest)(void *, trek_handler)) {
    long variable = 0;
    s->target = target;
    s->variable = trek_ref_of(&variable);
    trek_word result = nest(s, NULL);
    s->variable = NULL;
    return result;
}

static trek_word target_under_handlers(void *env, trek_handler target) {
    return under_target(env, target, nest_handlers);
}

static trek_word target_under_copies(void *env, trek_handler target) {
    return under_target(env, target, nest_copies);
}

static trek_word target_in_copy(void *env, trek_handler copier) {
    ((shape *)env)->copier = copier;
    return HANDLE(target_under_handlers, env, TREK_TAIL(echo));
}

double time_capture(long operations, long handlers) {
    shape s = {.operations = operations, .size = handlers, .loop = raise_loop};
    HANDLE(target_under_handlers, &s, TREK_ONESHOT(resume_at_once));
    return s.seconds;
}

static double across_handlers(shape s) {
    HANDLE(target_in_copy, &s, TREK_VIRTUAL(run_a_copy));
    return s.seconds;
}

// The second clause puts the target on a segment. On the thread's own stack it needs no translation.
static double across_copies(shape s) {
    HANDLE(target_under_copies, &s, TREK_TAIL(echo), TREK_ONESHOT(resume_at_once));
    return s.seconds;
}

double time_raise_across_handlers(long operations, long handlers) {
    return across_handlers((shape){.operations = operations, .size = handlers, .loop = raise_loop});
}

double time_raise_across_copies(long operations, long copies) {
    return across_copies((shape){.operations = operations, .size = copies, .loop = raise_loop});
}

double time_deref_across_handlers(long operations, long handlers) {
    return across_handlers((shape){.operations = operations, .size = handlers, .loop = deref_loop});
}

double time_deref_across_copies(long operations, long copies) {
    return across_copies((shape){.operations = operations, .size = copies, .loop = deref_loop});
}
