/* Handlers, over stacktrek's segments.
 *
 * A handler is the address of a word in its frame or, if it can be copied, a label for that
 * address. The word points to the handler's table of operations. One that has a segment, and that
 * every raise to it knows, is its segment's header instead, which stays put when the frames move.
 */
#ifndef LEXA_CONTROL_H
#define LEXA_CONTROL_H

#include "continuations.h"
#include "labels.h"

/* A row of a handler's table, which ends with a null `raise`. */
typedef struct {
    uint32_t operation;
    bool is_abort;
    void (*raise)(void);
} lexa_operation;

TREK_INLINE uintptr_t lexa_depth(const trek_segment *current) {
    return current->top - trek_stack_pointer();
}

/* An empty segment with a frame of `words` at its top. */
TREK_INLINE trek_segment *lexa_new_segment(size_t words) {
    trek_segment *segment = trek_segment_pop(LEXA_TREK);
    if (TREK_UNLIKELY(!segment)) segment = trek_segment_get();
    segment->base = segment->top - (words + words % 2) * sizeof(lexa_word);
    return segment;
}

/* Runs `body(frame)`, with its landing in word `landing` of the frame. */
TREK_INLINE trek_outcome lexa_guard(lexa_word *frame, size_t landing, uintptr_t body) {
    return trek_switch_guard((uintptr_t)frame, 0, (trek_landing *)(frame + landing), body);
}

/* Makes exits come down at `landing`. Returns what to put back in `cleanup` afterwards. */
TREK_INLINE uintptr_t lexa_begin_try(const lexa_word *landing) {
    trek_segment *segment = lexa_current();
    uintptr_t outer = segment->cleanup;
    segment->cleanup = segment->top - (uintptr_t)landing;
    return outer;
}

/* For handler number `index` of a segment that names it. That is usually the current one, and then
 * the raise need not wait for the loads that gave `handler`. */
TREK_INLINE trek_translation lexa_find_named(lexa_word handler, size_t index) {
    lexa_word offset = (lexa_word)(index * sizeof(lexa_word));
    trek_segment *segment = lexa_current();
    if (TREK_UNLIKELY(lexa_opaque((lexa_word)segment) + offset != handler))
        segment = (trek_segment *)lexa_pinned(handler - offset);
    return (trek_translation){segment, segment->base + (uintptr_t)offset};
}

LEXA_FAILS void lexa_fail_operation(lexa_where where, const char *name);

TREK_INLINE const lexa_operation *lexa_lookup(uintptr_t frame, uint32_t operation, const char *name,
                                              lexa_where where) {
    for (const lexa_operation *row = (const lexa_operation *)*LEXA_WORDS(frame); row->raise; row++)
        if (row->operation == operation) return row;
    lexa_fail_operation(where, name);
}

/* What a clause that runs at the raise gives: the target to resume, if any, and a value. It comes
 * in registers, as the C compiler could keep the address of a local across a call. */
typedef struct {
    uintptr_t next;
    lexa_word value;
} lexa_early;

/* A clause runs on top of its `handle`, so a loop that goes from one to the other by tail calls
 * deepens the stack. From this depth on, or from a quarter of a smaller stack, the `handle` starts its body by a tail `resume`. */
enum { LEXA_DEEP_STACK = 1 << 20 };

TREK_INLINE bool lexa_is_deep(void) {
    const trek_segment *current = lexa_current();
    return lexa_depth(current) > LEXA_DEEP_STACK || lexa_depth(current) > current->size / 4;
}

/* Suspends a new segment just before `body`, and returns it. Nothing may allocate until it is
 * resumed, as it has no token. */
LEXA_COLD trek_segment *lexa_park(trek_segment *segment, uintptr_t body);

TREK_INLINE bool lexa_take_computation(void) {
    lexa_thread *thread = LEXA_LOCAL(lexa_thread, lexa_this_thread);
    if (TREK_LIKELY(!thread->is_computation)) return false;
    thread->is_computation = false;
    return true;
}

/* Starts an abort again after a clean-up. It does not return. */
typedef void (*lexa_abort)(lexa_word handler, lexa_word value);

TREK_INLINE void lexa_note_exit(lexa_word handler, lexa_abort again, lexa_word value) {
    LEXA_TREK->exit = (trek_exit){(uintptr_t)handler, (uintptr_t)again, value};
}

/* Fails if leaving for `target` would leave a clean-up that runs under a discard. */
LEXA_COLD void lexa_check_fence(const trek_segment *target, lexa_where where);

/* Calls the closures in parallel, and replaces each by its value. */
void lexa_par(lexa_word *closures, size_t count);

#endif
