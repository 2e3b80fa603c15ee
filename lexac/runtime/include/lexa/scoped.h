/* Continuations that never leave their clause. Each is the address of a word that has two flags,
 * and points to a list of records on the stack:
 *
 *     | code | the caller's record, or 0 in the handler's body | saved locals |
 */
#ifndef LEXA_SCOPED_H
#define LEXA_SCOPED_H

#include "control.h"

/* If it is done, `value` is a clause's, for the `handle` or `resume` that ran the body. Otherwise it
 * is the value of the call or the raise. */
typedef struct {
    lexa_word value, is_done;
} lexa_step;

enum { LEXA_ONE_SHOT = 1, LEXA_USED_UP = 2, LEXA_CONTINUATION_FLAGS = 3 };

TREK_INLINE lexa_word lexa_take_records(lexa_word k, bool is_final, lexa_where where) {
    lexa_word records = *LEXA_WORDS(k);
    if (TREK_UNLIKELY(records & LEXA_CONTINUATION_FLAGS)) {
        if (records & LEXA_USED_UP) lexa_fail(where, LEXA_ALREADY_USED_UP);
        records -= LEXA_ONE_SHOT;
        is_final = true;
    }
    if (is_final) *LEXA_WORDS(k) = records | LEXA_USED_UP;
    return records;
}

TREK_INLINE lexa_word lexa_replay_here(lexa_word record, lexa_word value) {
    typedef lexa_step (*replayer)(const lexa_word *record, lexa_word value);
    for (; record; record = LEXA_WORDS(record)[1]) {
        lexa_step step = ((replayer)LEXA_WORDS(record)[0])(LEXA_WORDS(record), value);
        value = step.value;
        if (step.is_done) break;
    }
    return value;
}

/* A replay runs on top of the frames that it shares, where a copy would have had a stack of its
 * own. So once this much of a stack is used, it gets a new one. */
enum { LEXA_REPLAY_FRACTION = 8 };

LEXA_COLD lexa_word lexa_replay_on_new_stack(lexa_word records, lexa_word value);

TREK_INLINE lexa_word lexa_replay(lexa_word records, lexa_word value) {
    const trek_segment *segment = lexa_current();
    if (TREK_UNLIKELY(lexa_depth(segment) > segment->size / LEXA_REPLAY_FRACTION))
        return lexa_replay_on_new_stack(records, value);
    return lexa_replay_here(records, value);
}

/* Does the resume that a function has handed back, if it has. */
TREK_INLINE lexa_word lexa_finish(lexa_word k, lexa_step step) {
    if (step.is_done) return step.value;
    return lexa_replay(*LEXA_WORDS(k) & ~LEXA_CONTINUATION_FLAGS, step.value);
}

#endif
