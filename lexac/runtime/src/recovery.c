/* Gives a run-time error to the innermost handler that catches errors: see `recover` in errors.lx.
 */
#include "image.h"

#include <string.h>

const lexa_operation *const *lexa_catchers;

/* A catcher has a segment, and its frame starts with its table. */
static const lexa_operation *catcher_of(const trek_segment *segment) {
    for (const lexa_operation *const *table = lexa_catchers; *table && segment->label; table++)
        if (*LEXA_WORDS(segment->base) == (lexa_word)*table) return *table;
    return NULL;
}

trek_segment *lexa_find_catcher(void) {
    if (!lexa_catchers || !*lexa_catchers) return NULL;
    for (trek_segment *segment = lexa_current(); segment; segment = segment->parent) {
        if (segment->hooks & TREK_FORK) return NULL;
        if (catcher_of(segment)) return segment;
        if (segment->hooks & TREK_FENCE) return NULL;
        const lexa_paging *paging = lexa_paging_of(segment);
        if (paging && paging->gap) lexa_narrow_gap(segment);
    }
    return NULL;
}

void lexa_throw_error(lexa_word cause, lexa_word report, lexa_where where) {
    typedef lexa_word (*raiser)(trek_translation, lexa_word handler, lexa_word cause,
                                lexa_word report, lexa_where);
    trek_segment *segment = lexa_find_catcher();
    lexa_this_thread.is_computation = false;
    trek_translation place = {segment, segment->base};
    ((raiser)catcher_of(segment)->raise)(place, (lexa_word)segment->label, cause, report, where);
    __builtin_unreachable();
}
