/* Handlers, continuations and variables, over stacktrek's segments.
 *
 * A handler is the address of a word in its frame or, if it can be copied, a label for that
 * address. The word points to the handler's table of operations.
 */
#ifndef LEXA_CONTROL_H
#define LEXA_CONTROL_H

#include "base.h"

/* A row of a handler's table, which ends with a null `raise`. */
typedef struct {
    lexa_word operation;
    void (*raise)(void);
} lexa_operation;

TREK_INLINE trek_segment *lexa_current(void) {
    return LEXA_PARALLEL ? trek_thread_current() : trek_this_thread.current;
}

TREK_INLINE uintptr_t lexa_depth(const trek_segment *current) {
    return current->top - trek_stack_pointer();
}

/* An empty segment with a frame of `words` at its top. */
TREK_INLINE trek_segment *lexa_new_segment(size_t words) {
    trek_thread *thread = LEXA_TREK;
    trek_segment *segment =
        TREK_LIKELY(thread->cache.free) ? trek_segment_pop(thread) : trek_segment_get();
    segment->base = segment->top - (words + words % 2) * sizeof(lexa_word);
    return segment;
}

TREK_INLINE lexa_word lexa_label(lexa_word address) {
    return (lexa_word)trek_inline_label_push(lexa_current(), (uintptr_t)address);
}

/* Labels the frame at the top of the current segment. */
TREK_INLINE lexa_word lexa_label_base(void) {
    trek_segment *segment = lexa_current();
    return (lexa_word)(segment->label = trek_inline_label_make(segment));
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

/* `what` is "handler", "variable" or "region". */
trek_translation lexa_translate(lexa_word label, const char *what, bool strict, lexa_where where);

/* For a label in a segment's table. */
TREK_INLINE trek_translation lexa_find(lexa_word label, const char *what, lexa_where where) {
    trek_translation place = {lexa_current(), 0};
    if (trek_label_find(place.segment, (trek_label)label, &place.address)) return place;
    return lexa_translate(label, what, LEXA_CHECKED, where);
}

/* For handler number `index` of a `handle` whose label is its segment's own. */
TREK_INLINE trek_translation lexa_find_base(lexa_word label, size_t index, lexa_where where) {
    trek_translation place = {lexa_current(), 0};
    if (TREK_LIKELY(place.segment->label == (trek_label)label)) place.address = place.segment->base;
    else place = lexa_translate(label, "handler", LEXA_CHECKED, where);
    place.address += index * sizeof(lexa_word);
    return place;
}

/* For the frame of a `handle` that has a segment and no label; word `slot` names the segment. It is
 * usually the current one, and then the raise need not wait for the loads that gave `frame`. */
TREK_INLINE trek_translation lexa_find_plain(uintptr_t frame, size_t slot) {
    trek_segment *segment = lexa_current();
    if (TREK_LIKELY((uintptr_t)lexa_opaque((lexa_word)segment->base) == frame))
        return (trek_translation){segment, segment->base};
    return (trek_translation){(trek_segment *)LEXA_WORDS(frame)[slot], frame};
}

/* For a handler of which nothing is known. The segment is null if it is not a label. */
TREK_INLINE trek_translation lexa_find_any(lexa_word handler, lexa_where where) {
    if (!(handler & TREK_LABEL_TAG)) {
        if (LEXA_CHECKED || TREK_UNLIKELY(!lexa_is_address(handler)))
            lexa_fail(where, "this value is not a handler");
        return (trek_translation){NULL, (uintptr_t)handler};
    }
    trek_segment *segment = lexa_current();
    if (segment->label == (trek_label)handler) return (trek_translation){segment, segment->base};
    return lexa_find(handler, "handler", where);
}

LEXA_FAILS void lexa_fail_operation(lexa_where where, const char *name);

TREK_INLINE void (*lexa_lookup(uintptr_t frame, lexa_word operation, const char *name,
                               lexa_where where))(void) {
    for (const lexa_operation *row = (const lexa_operation *)*LEXA_WORDS(frame); row->raise; row++)
        if (row->operation == operation) return row->raise;
    lexa_fail_operation(where, name);
}

TREK_INLINE lexa_word *lexa_variable(lexa_word label, lexa_where where) {
    return LEXA_WORDS(lexa_find(label, "variable", where).address);
}

/* A continuation points into a *token* on the heap, which the collector can see, and which names
 * the segment. The segment's `owner` is the one such pointer that is valid: using it up moves that
 * on by a byte, so one token serves many captures. */
enum { LEXA_TOKEN_SIZE = 64 };

typedef struct {
    lexa_word link;
    trek_segment *segment;
    /* In its thread's list of tokens. */
    size_t place;
} lexa_token;

/* May collect. */
LEXA_COLD lexa_word lexa_new_token(trek_segment *segment);

/* The continuation that capturing up to `segment` is about to make. */
TREK_INLINE uintptr_t lexa_continuation(trek_segment *segment) {
    uintptr_t k = segment->owner;
    return TREK_LIKELY(k % LEXA_TOKEN_SIZE) ? k : (uintptr_t)lexa_new_token(segment);
}

/* A token must outlast the capture that it is for, or nothing would free the segment. */
TREK_INLINE void lexa_keep_alive(uintptr_t k) {
    __asm__ __volatile__("" : : "r"(k));
}

/* What a clause that runs at the raise gives: the target to resume, if any, and a value. It comes
 * in registers, as the C compiler could keep the address of a local across a call. */
typedef struct {
    uintptr_t next;
    lexa_word value;
} lexa_early;

#define LEXA_ALREADY_USED_UP "this continuation is already used up"

void lexa_check_continuation(lexa_word k, lexa_where where);

TREK_INLINE trek_segment *lexa_segment_of(lexa_word k) {
    return TREK_LOAD_CONSTANT((lexa_token *)(k & -LEXA_TOKEN_SIZE), segment);
}

TREK_INLINE trek_segment *lexa_suspended(lexa_word k, lexa_where where) {
    if (LEXA_CHECKED) lexa_check_continuation(k, where);
    trek_segment *segment = lexa_segment_of(k);
    if (TREK_UNLIKELY(segment->owner != (uintptr_t)k))
        lexa_fail(where, LEXA_ALREADY_USED_UP);
    return segment;
}

TREK_INLINE trek_segment *lexa_use_up(lexa_word k, lexa_where where) {
    trek_segment *segment = lexa_suspended(k, where);
    segment->owner = (uintptr_t)k + 1;
    return segment;
}

/* Frees `k` unless it is used up. Nothing else refers to it. */
TREK_INLINE void lexa_release(lexa_word k) {
    trek_segment *segment = lexa_segment_of(k);
    if (segment->owner != (uintptr_t)k) return;
    segment->owner = (uintptr_t)k + 1;
    trek_segment_drop(segment);
}

/* `resume`, where `k` may be a multi-shot continuation. */
TREK_INLINE lexa_word lexa_resume(lexa_word k, lexa_word value, lexa_where where) {
    trek_segment *segment = lexa_suspended(k, where);
    if (TREK_LIKELY(segment->kind == TREK_KIND_BARE_VIRTUAL))
        return trek_jump_resume_copy(segment, value);
    segment->owner = (uintptr_t)k + 1;
    return trek_jump_resume(segment, value);
}

/* The target of such a `resume` in tail position. */
TREK_INLINE uintptr_t lexa_to_resume(lexa_word k, lexa_where where) {
    trek_segment *segment = lexa_suspended(k, where);
    if (segment->kind == TREK_KIND_BARE_VIRTUAL) return (uintptr_t)segment + TREK_TARGET_BARE_COPY;
    segment->owner = (uintptr_t)k + 1;
    return (uintptr_t)segment;
}

/* A clause runs on top of its `handle`, so a loop that goes from one to the other by tail calls
 * deepens the stack. From this depth on, the `handle` starts its body by a tail `resume`. */
enum { LEXA_DEEP_STACK = 1 << 20 };

TREK_INLINE bool lexa_is_deep(void) {
    return lexa_depth(lexa_current()) > LEXA_DEEP_STACK;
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

/* With no frame of the library in between, as a clean-up may walk the stack. */
TREK_INLINE void lexa_discard(trek_segment *segment) {
    lexa_note_exit(0, NULL, (lexa_word)segment);
    trek_jump_discard(segment);
}

/* A region is the label of two words: a count of its variables, and a tree of their values. */
enum { LEXA_REGION_WORDS = 2 };

lexa_word lexa_region_declare(lexa_word region, lexa_word value, bool strict, lexa_where where);
lexa_word lexa_region_read(lexa_word variable, bool strict, lexa_where where);
void lexa_region_write(lexa_word variable, lexa_word value, bool strict, lexa_where where);

/* Calls the closures in parallel, and replaces each by its value. */
void lexa_par(lexa_word *closures, size_t count);

#endif
