/* Exceptional effects: handlers that a raise finds by walking the stack. */
#ifndef LEXA_EXCEPTIONAL_H
#define LEXA_EXCEPTIONAL_H

#include "control.h"

/* A call that has a hopper goes to an undefined function made for it, so that the C compiler can
 * neither inline it, nor merge it with another, nor drop its frame. lexac then rewrites the
 * assembly to call the real function, and adds the rows. */
#define LEXA_SITE __attribute__((__not_tail_called__, __visibility__("hidden")))

#define LEXA_CLUE(effect, index) ((uint64_t)(effect) << 32 | (index))

enum { LEXA_MEMOS = 64, LEXA_FOOTPRINTS = 12, LEXA_MISSES_PER_MEMO = 8 };

/* What a `raise` remembers of its last walk. It holds while the same frames lie above it. */
typedef struct {
    /* Where the function that raises returns to. */
    const void *caller;
    uint64_t clue;
    uint32_t count, misses;
    /* From the stack pointer of that function to the handler's frame, if that is on the stack. */
    uintptr_t offset;
    const trek_hop *hop;
    void (*raise)(void);
    trek_footprint prints[LEXA_FOOTPRINTS];
} lexa_memo;

extern _Thread_local lexa_memo lexa_memos[LEXA_MEMOS] __attribute__((__tls_model__("local-exec")));

typedef struct {
    trek_translation place;
    /* For a handler that has no segment, the address of the walk. */
    lexa_word handler;
    void (*raise)(void);
} lexa_found;

typedef uintptr_t (*lexa_aside)(uintptr_t, uintptr_t);

/* Runs aside. The memo's `offset` starts as the stack pointer. */
uintptr_t lexa_remember(uintptr_t memo, uintptr_t walk);

/* `frame` is where the call that installed the handler has its extra arguments. */
TREK_INLINE lexa_found lexa_arrive(trek_walk *walk, const trek_hop *hop, trek_segment *segment,
                                   uintptr_t frame, lexa_where where) {
    if (hop->kind == TREK_HOP_ON_STACK) return (lexa_found){{segment, frame}, (lexa_word)walk, NULL};
    /* The handlers after the first have the first labels in the segment's table. */
    lexa_word handler = (lexa_word)(hop->to ? segment->labels[hop->to - 1].label : segment->label);
    return (lexa_found){lexa_find_any(handler, where), handler, NULL};
}

TREK_INLINE bool lexa_recalls(const lexa_memo *memo, const void *caller, uintptr_t sp) {
    if (memo->caller != caller) return false;
    /* In order, as each shows that the next is in a live frame. The first is the caller. */
    for (const trek_footprint *print = memo->prints + 1; print < memo->prints + memo->count; print++)
        if (*(const uintptr_t *)(sp + print->offset) != print->return_address) return false;
    return true;
}

/* For the function that a `raise` calls. Raises in different places should give different numbers. */
TREK_INLINE lexa_found lexa_walk(trek_walk *walk, size_t number, uint64_t clue, uint32_t operation,
                                 const char *name, const void *caller, lexa_where where) {
    lexa_memo *memo = LEXA_LOCAL(lexa_memo, lexa_memos) + number % LEXA_MEMOS;
    uintptr_t sp = trek_stack_pointer();
    walk->clue = clue;
    if (TREK_LIKELY(memo->clue == clue && lexa_recalls(memo, caller, sp))) {
        lexa_found found = lexa_arrive(walk, memo->hop, lexa_current(), sp + memo->offset, where);
        found.raise = memo->raise;
        return found;
    }
    trek_jump_aside((lexa_aside)(void (*)(void))trek_walk_find, (uintptr_t)walk, 0);
    uintptr_t frame = walk->segment->top - walk->depth + walk->arguments;
    lexa_found found = lexa_arrive(walk, walk->hop, walk->segment, frame, where);
    bool is_on_stack = walk->hop->kind == TREK_HOP_ON_STACK;
    uintptr_t table = is_on_stack ? (uintptr_t)&walk->hop->to : found.place.address;
    const lexa_operation *row = lexa_lookup(table, operation, name, where);
    found.raise = row->raise;
    /* An abort needs the registers that only a walk recovers. A raise whose frames keep changing
     * remembers seldom. */
    if (!row->is_abort && memo->misses++ % LEXA_MISSES_PER_MEMO == 0) {
        memo->clue = clue;
        memo->offset = sp;
        memo->raise = row->raise;
        trek_jump_aside(lexa_remember, (uintptr_t)memo, (uintptr_t)walk);
    }
    return found;
}

/* A copy of the walk on the heap, which outlasts the clean-ups that an abort runs. May collect. */
lexa_word lexa_keep_walk(lexa_word walk);

__attribute__((__noreturn__)) void lexa_abort_walked(lexa_word walk, uintptr_t clause,
                                                     lexa_word value);

#endif
