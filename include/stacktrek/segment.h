/* The usual paths of the software MMU, inline. Each falls back on the library. Private. */
#ifndef TREK_SEGMENT_H
#define TREK_SEGMENT_H

#include "switches.h"

#define TREK_LIKELY(condition) __builtin_expect(!!(condition), 1)
#define TREK_UNLIKELY(condition) __builtin_expect(!!(condition), 0)

/* trek_segment_get, or null if that has more to do than take from the cache. */
TREK_INLINE trek_segment *trek_segment_pop(trek_thread *thread) {
    trek_segment *segment = thread->cache.free;
    if (TREK_UNLIKELY(!segment || --thread->cache.sweeps.countdown < 0)) return NULL;
    thread->cache.free = segment->next_free;
    thread->cache.room++;
    return segment;
}

TREK_INLINE void trek_inline_segment_drop(trek_thread *thread, trek_segment *outermost) {
    if (TREK_UNLIKELY(outermost->leaf != outermost || outermost->hooks & ~TREK_THAWED ||
                      outermost->size != thread->cache.size || thread->cache.room <= 0)) {
        trek_segment_drop(outermost);
        return;
    }
    outermost->parent = outermost;
    outermost->label = outermost->cleanup = 0;
    outermost->label_count = outermost->hooks = outermost->kind = 0;
    outermost->is_copy = false;
    outermost->next_free = thread->cache.free;
    thread->cache.free = outermost;
    thread->cache.room--;
}

TREK_INLINE trek_label trek_inline_label_make(trek_segment *segment) {
    trek_label label = segment->next_label;
    uint64_t next;
    if (TREK_UNLIKELY(__builtin_add_overflow(label, TREK_LABEL_STAMP_STEP, &next)))
        return trek_label_make(segment);
    segment->next_label = next;
    return label;
}

TREK_INLINE trek_label trek_inline_label_push(trek_segment *segment, uintptr_t address,
                                              uintptr_t value) {
    uint32_t index = segment->label_count;
    trek_label label = segment->next_label;
    uint64_t next;
    if (TREK_UNLIKELY(index >= segment->label_capacity ||
                      __builtin_add_overflow(label, TREK_LABEL_STAMP_STEP, &next)))
        return trek_label_push(segment, address, value);
    label |= (index & TREK_LABEL_INDEX_MASK) << TREK_LABEL_INDEX_SHIFT;
    segment->next_label = next;
    segment->label_count = index + 1;
    segment->labels[index].label = label;
    segment->labels[index].depth = segment->top - address;
    segment->labels[index].value = value;
    return label;
}

/* Looks for `label` where it usually is in the table of `segment`. */
TREK_INLINE bool trek_label_find(const trek_segment *segment, trek_label label,
                                 trek_entry **entry) {
    uint32_t index = (uint32_t)(label >> TREK_LABEL_INDEX_SHIFT & TREK_LABEL_INDEX_MASK);
    if (TREK_UNLIKELY(index >= segment->label_count || segment->labels[index].label != label))
        return false;
    *entry = &segment->labels[index];
    return true;
}

/* The segment that a ticket names, or named. */
TREK_INLINE trek_segment *trek_ticket_segment(uint64_t ticket) {
    return (trek_segment *)(ticket % TREK_TICKET_STEP << TREK_TICKET_SHIFT);
}

#endif
