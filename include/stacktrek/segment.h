/* The usual paths of the software MMU, inline. Each falls back on the library. Private. */
#ifndef TREK_SEGMENT_H
#define TREK_SEGMENT_H

#include "x86_64.h"

#define TREK_LIKELY(condition) __builtin_expect(!!(condition), 1)
#define TREK_UNLIKELY(condition) __builtin_expect(!!(condition), 0)

/* trek_segment_get, for a thread whose cache is not empty. */
TREK_INLINE trek_segment *trek_segment_pop(trek_thread *thread) {
    trek_segment *segment = thread->cache.free;
    thread->cache.free = segment->next_free;
    thread->cache.room++;
    return segment;
}

TREK_INLINE trek_label trek_inline_label_make(trek_segment *segment) {
    trek_label label = segment->next_label;
    uint64_t next;
    if (TREK_UNLIKELY(__builtin_add_overflow(label, TREK_LABEL_STAMP_STEP, &next)))
        return trek_label_make(segment);
    segment->next_label = next;
    return label;
}

TREK_INLINE trek_label trek_inline_label_push(trek_segment *segment, uintptr_t address) {
    uint32_t index = segment->label_count;
    trek_label label = segment->next_label;
    uint64_t next;
    if (TREK_UNLIKELY(index >= segment->label_capacity ||
                      __builtin_add_overflow(label, TREK_LABEL_STAMP_STEP, &next)))
        return trek_label_push(segment, address);
    label |= (index & TREK_LABEL_INDEX_MASK) << TREK_LABEL_INDEX_SHIFT;
    segment->next_label = next;
    segment->label_count = index + 1;
    segment->labels[index].label = label;
    segment->labels[index].depth = segment->top - address;
    return label;
}

/* Looks for `label` where it usually is in the table of `segment`. */
TREK_INLINE bool trek_label_find(const trek_segment *segment, trek_label label,
                                 uintptr_t *address) {
    uint32_t index = (uint32_t)(label >> TREK_LABEL_INDEX_SHIFT & TREK_LABEL_INDEX_MASK);
    if (TREK_UNLIKELY(index >= segment->label_count || segment->labels[index].label != label))
        return false;
    *address = segment->top - segment->labels[index].depth;
    return true;
}

/* The segment that a ticket names, or named. */
TREK_INLINE trek_segment *trek_ticket_segment(uint64_t ticket) {
    return (trek_segment *)(ticket % TREK_TICKET_STEP << TREK_TICKET_SHIFT);
}

#endif
