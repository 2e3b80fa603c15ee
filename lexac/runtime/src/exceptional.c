/* Aborting to a handler that a walk has found. */
#include "runtime.h"

/* A clean-up on the way may be copied with the handler, which has no name. So the abort goes on to
 * the segment that looks as the handler's did. */
typedef struct {
    trek_walk walk;
    /* That segment's label, or 0 if it is never copied. */
    trek_label label;
    /* That of the call that installed the handler. */
    uintptr_t return_address;
} kept_walk;

static uintptr_t return_address_at(const trek_segment *segment, size_t depth) {
    return *((const uintptr_t *)(segment->top - depth) - 1);
}

lexa_word lexa_keep_walk(lexa_word walk) {
    kept_walk *kept = (kept_walk *)lexa_allocate(sizeof *kept / sizeof(lexa_word));
    kept->walk = *(const trek_walk *)walk;
    kept->label = kept->walk.segment->label;
    kept->return_address = return_address_at(kept->walk.segment, kept->walk.depth);
    return (lexa_word)kept;
}

/* For a segment that is not running. */
static bool looks_like_target(const trek_segment *segment, const kept_walk *kept) {
    if (!kept->label) return segment == kept->walk.segment;
    return segment->label == kept->label && segment->top - segment->sp > kept->walk.depth &&
           return_address_at(segment, kept->walk.depth) == kept->return_address;
}

static void abort_again(lexa_word kept, lexa_word likenesses);

__attribute__((noreturn)) static void abort_to(lexa_word kept, trek_segment *target) {
    trek_walk walk = *(const trek_walk *)kept;
    walk.segment = target;
    lexa_aside try_abort = (lexa_aside)(void (*)(void))trek_walk_abort;
    trek_segment *blocker = (trek_segment *)trek_jump_aside(try_abort, (uintptr_t)&walk, 0);
    /* Copies of one continuation can run inside each other, so count those out to the target. */
    lexa_word likenesses = 0;
    for (const trek_segment *segment = blocker; segment != target; segment = segment->parent)
        likenesses += looks_like_target(segment->parent, (const kept_walk *)kept);
    lexa_note_exit(kept, abort_again, likenesses);
    trek_jump_unwind(blocker, TREK_OUTCOME_INTERRUPTED, 0, 0, blocker->top - blocker->cleanup);
}

static void abort_again(lexa_word kept, lexa_word likenesses) {
    trek_segment *segment = lexa_current();
    while (likenesses) {
        segment = segment->parent;
        if (!segment) lexa_fail("finally", "this handler is not active");
        likenesses -= looks_like_target(segment, (const kept_walk *)kept);
    }
    abort_to(kept, segment);
}

void lexa_abort_walked(lexa_word walk, uintptr_t clause, lexa_word value) {
    trek_walk *found = (trek_walk *)walk;
    found->clause = clause;
    found->value = value;
    abort_to(walk, found->segment);
}
