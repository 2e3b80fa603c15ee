/* Aborting to a handler that a walk has found. */
#include "runtime.h"

/* The code with which an exit comes down at a clean-up. */
enum { INTERRUPTED = 1 };

lexa_word lexa_keep_walk(lexa_word walk) {
    trek_walk *copy = (trek_walk *)lexa_allocate(sizeof *copy / sizeof(lexa_word));
    *copy = *(const trek_walk *)walk;
    return (lexa_word)copy;
}

static void abort_again(lexa_word kept, lexa_word label);

/* A clean-up on the way may be copied with the handler, which has no name. So it is given a label
 * now, unless it is on the clean-up's own segment. */
__attribute__((noreturn)) static void abort_to(lexa_word kept, trek_segment *segment) {
    trek_walk walk = *(const trek_walk *)kept;
    walk.segment = segment;
    lexa_aside try_abort = (lexa_aside)(void (*)(void))trek_walk_abort;
    trek_segment *blocker = (trek_segment *)trek_jump_aside(try_abort, (uintptr_t)&walk, 0);
    uintptr_t inside = segment->top - walk.depth - sizeof(lexa_word);
    trek_label label = blocker == segment ? 0 : trek_label_push(segment, inside);
    lexa_note_exit(kept, abort_again, (lexa_word)label);
    trek_jump_unwind(blocker, INTERRUPTED, 0, 0, blocker->top - blocker->cleanup);
}

static void abort_again(lexa_word kept, lexa_word label) {
    if (!label) abort_to(kept, lexa_current());
    abort_to(kept, lexa_translate(label, "handler", true, "finally").segment);
}

void lexa_abort_walked(lexa_word walk, uintptr_t clause, lexa_word value) {
    trek_walk *found = (trek_walk *)walk;
    found->clause = clause;
    found->value = value;
    abort_to(walk, found->segment);
}
