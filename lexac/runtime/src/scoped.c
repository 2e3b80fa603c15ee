/* More stacks for a deep search whose continuations are replayed. */
#include "runtime.h"

enum {
    /* Marks a segment whose frame is the count of such segments so far. No capture sets this kind. */
    KIND_REPLAY = TREK_KIND_TAIL,
    /* A search that never ends then overflows a stack, before it has taken all memory. */
    MOST_BYTES = 1 << 30,
};

static lexa_word replay(lexa_word records, lexa_word value) {
    return lexa_replay_here(records, value);
}

lexa_word lexa_replay_on_new_stack(lexa_word records, lexa_word value) {
    const trek_segment *current = lexa_current();
    lexa_word stacks = current->kind == KIND_REPLAY ? *LEXA_WORDS(current->base) : 0;
    if ((size_t)stacks * (current->size / LEXA_REPLAY_FRACTION) >= MOST_BYTES) return replay(records, value);
    trek_segment *segment = lexa_new_segment(1);
    segment->kind = KIND_REPLAY;
    *LEXA_WORDS(segment->base) = stacks + 1;
    return trek_jump_enter(segment, (uintptr_t)replay, (uintptr_t)records, (uintptr_t)value);
}
