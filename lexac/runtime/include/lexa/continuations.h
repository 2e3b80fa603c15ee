/* Continuations. A one-shot one is its suspended segments, and a multi-shot one is an image of them
 * on the heap. An image is aligned as a token is, and no one-shot continuation is. */
#ifndef LEXA_CONTINUATIONS_H
#define LEXA_CONTINUATIONS_H

#include "base.h"

/* A one-shot continuation points into a *token* on the heap, which the collector can see, and which
 * names the segment. The segment's `owner` is the one such pointer that is valid: using it up moves
 * that on by a byte, so one token serves many captures. */
enum { LEXA_TOKEN_SIZE = 64 };

/* What packing remembers of a segment. */
typedef struct {
    /* Its `owner` when the last pass came by. */
    uintptr_t seen;
    /* How many continuations had been packed before it. */
    size_t packed_after;
    /* How often it has been packed, and woken. */
    uint8_t returns;
    bool is_listed;
} lexa_idleness;

typedef struct {
    lexa_word link;
    trek_segment *segment;
    /* In its thread's list of tokens. */
    size_t place;
    lexa_idleness idleness;
} lexa_token;

/* May collect. */
LEXA_COLD lexa_word lexa_new_token(trek_segment *segment);

/* The one-shot continuation that capturing up to `segment` is about to make. */
TREK_INLINE uintptr_t lexa_continuation(trek_segment *segment) {
    uintptr_t k = segment->owner;
    return TREK_LIKELY(k % LEXA_TOKEN_SIZE) ? k : (uintptr_t)lexa_new_token(segment);
}

/* A token must outlast the capture that it is for, or nothing would free the segment. */
TREK_INLINE void lexa_keep_alive(uintptr_t k) { __asm__ __volatile__("" : : "r"(k)); }

/* The multi-shot continuation of a chain that has just been captured, which it frees. May collect.
 */
lexa_word lexa_freeze(lexa_word outermost);

/* A suspended chain that runs a multi-shot continuation. Nothing may collect until it is resumed.
 */
trek_segment *lexa_thaw(lexa_word k, lexa_where where);

trek_segment *lexa_thaw_and_use_up(lexa_word k, lexa_where where);

/* Zeroes the stack just below its caller. */
void lexa_scrub_stack(void);

/* lexa_thaw, and uses `k` up. The resumer's context will lie over the frames of the thaw, for as
 * long as the resumer waits. What they have left must not keep the rest of `k` alive. */
TREK_INLINE trek_segment *lexa_thaw_final(lexa_word k, lexa_where where) {
    trek_segment *outermost = lexa_thaw_and_use_up(k, where);
    if (TREK_UNLIKELY(outermost->floor || outermost->leaf != outermost)) lexa_scrub_stack();
    return outermost;
}

/* Uses `k` up. Gives a chain only if there are clean-ups to run. */
trek_segment *lexa_thaw_to_discard(lexa_word k, lexa_where where);

#define LEXA_ALREADY_USED_UP "this continuation is already used up"

void lexa_check_continuation(lexa_word k, lexa_where where);

/* Fails, unless `k` is not its segment's owner only because it has been packed. May collect. */
LEXA_COLD void lexa_wake(lexa_word k, lexa_where where);

TREK_INLINE bool lexa_is_image(lexa_word k, lexa_where where) {
    if (LEXA_CHECKED) lexa_check_continuation(k, where);
    return LEXA_MULTI_SHOT && k % LEXA_TOKEN_SIZE == 0;
}

TREK_INLINE trek_segment *lexa_use_token(lexa_word k, lexa_where where) {
    trek_segment *segment = TREK_LOAD_CONSTANT((lexa_token *)(k & -LEXA_TOKEN_SIZE), segment);
    if (TREK_UNLIKELY(segment->owner != (uintptr_t)k)) lexa_wake(k, where);
    segment->owner = (uintptr_t)k + 1;
    return segment;
}

/* The chain that `resume` runs. */
TREK_INLINE trek_segment *lexa_to_resume(lexa_word k, lexa_where where) {
    return lexa_is_image(k, where) ? lexa_thaw(k, where) : lexa_use_token(k, where);
}

/* The one that `resume_final` runs. */
TREK_INLINE trek_segment *lexa_use_up(lexa_word k, lexa_where where) {
    return lexa_is_image(k, where) ? lexa_thaw_final(k, where) : lexa_use_token(k, where);
}

/* The switch that ran the clause resumes once the clause has returned. */
TREK_INLINE void lexa_resume_on_return(trek_segment *segment) {
    LEXA_TREK->tail = (uintptr_t)segment;
}

/* With no frame of the library in between, as a clean-up may walk the stack. */
TREK_INLINE void lexa_discard(lexa_word k, bool may_have_cleanups, lexa_where where) {
    trek_segment *segment =
        lexa_is_image(k, where) ? lexa_thaw_to_discard(k, where) : lexa_use_token(k, where);
    if (!segment) return;
    if (may_have_cleanups) {
        LEXA_TREK->exit = (trek_exit){0, 0, (lexa_word)segment};
        trek_jump_discard(segment);
    } else {
        trek_segment_drop(segment);
    }
}

#endif
