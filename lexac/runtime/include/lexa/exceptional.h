/* Exceptional effects: handlers that a raise finds by walking the stack. */
#ifndef LEXA_EXCEPTIONAL_H
#define LEXA_EXCEPTIONAL_H

#include "control.h"

/* A call that has a hopper goes to an undefined function made for it, so that the C compiler can
 * neither inline it, nor merge it with another, nor drop its frame. lexac then rewrites the
 * assembly to call the real function, and adds the rows. */
#define LEXA_SITE __attribute__((__not_tail_called__, __visibility__("hidden")))

#define LEXA_CLUE(effect, index) ((uint64_t)(effect) << 32 | (index))

typedef struct {
    trek_translation place;
    /* For a handler that has no segment, the address of the walk. */
    lexa_word handler;
    /* The address of a word that points to its table. */
    uintptr_t table;
} lexa_found;

typedef uintptr_t (*lexa_aside)(uintptr_t, uintptr_t);

TREK_INLINE lexa_found lexa_walk(trek_walk *walk, uint64_t clue, lexa_where where) {
    walk->clue = clue;
    trek_jump_aside((lexa_aside)(void (*)(void))trek_walk_find, (uintptr_t)walk, 0);
    trek_segment *segment = walk->segment;
    if (walk->hop->kind == TREK_HOP_ON_STACK) {
        trek_translation place = {segment, segment->top - walk->depth + walk->arguments};
        return (lexa_found){place, (lexa_word)walk, (uintptr_t)&walk->hop->to};
    }
    /* The handlers after the first have the first labels in the segment's table. */
    size_t index = walk->hop->to;
    lexa_word handler = (lexa_word)(index ? segment->labels[index - 1].label : segment->label);
    trek_translation place = lexa_find_any(handler, where);
    return (lexa_found){place, handler, place.address};
}

/* A copy of the walk on the heap, which outlasts the clean-ups that an abort runs. May collect. */
lexa_word lexa_keep_walk(lexa_word walk);

__attribute__((__noreturn__)) void lexa_abort_walked(lexa_word walk, uintptr_t clause,
                                                     lexa_word value);

#endif
