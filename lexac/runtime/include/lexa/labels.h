/* Handlers and variables that are found by their labels.
 *
 * A variable lives in its row of the segment's table, so frames change only as they run, and copies
 * can share them. A handler's row has the address of its frame once that is in an image.
 */
#ifndef LEXA_LABELS_H
#define LEXA_LABELS_H

#include "base.h"

/* A variable's depth is just short of its frame's, which tells it from a handler's. */
enum { LEXA_VARIABLE_BIT = 1 };

TREK_INLINE lexa_word lexa_label(lexa_word frame) {
    return (lexa_word)trek_inline_label_push(lexa_current(), (uintptr_t)frame, 0);
}

/* Labels the frame at the top of the current segment. */
TREK_INLINE lexa_word lexa_label_base(void) {
    trek_segment *segment = lexa_current();
    return (lexa_word)(segment->label = trek_inline_label_make(segment));
}

TREK_INLINE lexa_word lexa_new_variable(lexa_word value) {
    uintptr_t place = trek_stack_pointer() + LEXA_VARIABLE_BIT;
    return (lexa_word)trek_inline_label_push(lexa_current(), place, (uintptr_t)value);
}

TREK_INLINE uintptr_t lexa_frame_of(const trek_segment *segment, const trek_entry *handler) {
    return handler->value ? handler->value : segment->top - handler->depth;
}

/* Gives a handler's frame, or a variable's value. `what` is "handler", "variable" or "region". */
trek_translation lexa_translate(lexa_word label, const char *what, bool strict, lexa_where where);

/* For a handler in a segment's table. */
TREK_INLINE trek_translation lexa_find(lexa_word label, lexa_where where) {
    trek_segment *segment = lexa_current();
    trek_entry *entry;
    if (trek_label_find(segment, (trek_label)label, &entry))
        return (trek_translation){segment, lexa_frame_of(segment, entry)};
    return lexa_translate(label, "handler", LEXA_CHECKED, where);
}

/* For handler number `index` of a `handle` whose label is its segment's own. */
TREK_INLINE trek_translation lexa_find_base(lexa_word label, size_t index, lexa_where where) {
    trek_translation place = {lexa_current(), 0};
    if (TREK_LIKELY(place.segment->label == (trek_label)label)) place.address = place.segment->base;
    else place = lexa_translate(label, "handler", LEXA_CHECKED, where);
    place.address += index * sizeof(lexa_word);
    return place;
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
    return lexa_find(handler, where);
}

/* The row of a label that the segment holds, and has paged in. */
trek_entry *lexa_entry_of(const trek_segment *segment, lexa_word label);

/* Where a handler's frame is on the stack, or will be when an abort has brought it there. */
TREK_INLINE uintptr_t lexa_on_stack(trek_translation place, lexa_word label) {
    const trek_segment *segment = place.segment;
    if (!LEXA_MULTI_SHOT || TREK_LIKELY(segment->top - place.address <= segment->size))
        return place.address;
    return segment->top - lexa_entry_of(segment, label)->depth;
}

/* The address is good until the next call. */
TREK_INLINE lexa_word *lexa_variable(lexa_word label, lexa_where where) {
    trek_entry *entry;
    if (trek_label_find(lexa_current(), (trek_label)label, &entry))
        return LEXA_WORDS(&entry->value);
    return LEXA_WORDS(lexa_translate(label, "variable", LEXA_CHECKED, where).address);
}

/* A region is a variable that starts as 0. These name variables in it. */
lexa_word lexa_region_declare(lexa_word region, lexa_word value, bool strict, lexa_where where);
lexa_word lexa_region_read(lexa_word variable, bool strict, lexa_where where);
void lexa_region_write(lexa_word variable, lexa_word value, bool strict, lexa_where where);

#endif
