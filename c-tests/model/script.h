// A random run of a program with handlers, as a model of their semantics played it out.
//
// The program is one loop, of which many activations are alive at once. Each has one local
// variable, and mixes into it every value that it receives. Whichever activation has control takes
// the next step of the script, which says what its variable must be by then.
#ifndef SCRIPT_H
#define SCRIPT_H

#include <stddef.h>
#include <stdint.h>

enum { MOST_STEPS = 1000 };

// The clauses of a handler, by position. A light handler has only the first two.
typedef enum { TAIL, ABORT, ONESHOT, MULTISHOT, VIRTUAL, OPERATIONS } operation;

typedef enum {
    DO_RETURN,
    DO_HANDLE_LIGHT,
    DO_HANDLE,
    DO_FINALLY,
    DO_RAISE,
    DO_RESUME,
    DO_RESUME_FINAL,
    DO_RESUME_TAIL,
    DO_RESUME_FINAL_TAIL,
    DO_DISCARD,
    DO_DROP,
    ACTIONS
} action;

typedef struct {
    action action;
    operation operation;
    // A handler or a continuation, numbered in the order that they were made.
    size_t target;
    uintptr_t local;
    // Every variable that a clean-up has seen so far, mixed.
    uintptr_t cleaned;
} step;

// The value that a step passes on is its position in the script.
typedef struct {
    step steps[MOST_STEPS];
    size_t length;
} script;

// The result has its top bit set, so it is never taken for an address.
static inline uintptr_t mix(uintptr_t state, uintptr_t value) {
    return (state * 1000003 + value + 1) | (uintptr_t)1 << 63;
}

void write_script(script *out, uint64_t seed);

#endif
