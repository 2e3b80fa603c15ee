/* Finding a label that is not where the inline paths look. */
#include "image.h"

trek_entry *lexa_entry_of(const trek_segment *segment, lexa_word label) {
    enum { RANGE = TREK_LABEL_INDEX_MASK + 1 };
    trek_entry *entry;
    if (trek_label_find(segment, (trek_label)label, &entry)) return entry;
    size_t first = (trek_label)label >> TREK_LABEL_INDEX_SHIFT & TREK_LABEL_INDEX_MASK;
    if (first >= segment->label_count) return NULL;
    size_t index = first + (segment->label_count - 1 - first) / RANGE * RANGE;
    for (; index > first; index -= RANGE)
        if (segment->labels[index].label == (trek_label)label) return &segment->labels[index];
    return NULL;
}

static bool holds(trek_segment *segment, lexa_word label) {
    return segment->label == (trek_label)label || lexa_entry_of(segment, label) ||
           lexa_page_in(segment, (trek_label)label);
}

trek_segment *lexa_parent_to_search(trek_segment *segment, lexa_word label) {
    if (segment->hooks & TREK_FORK) return NULL;
    const lexa_paging *paging = lexa_paging_of(segment);
    /* A label of the segment outside a gap can be in the gap only on a copy of that segment. */
    if (paging && paging->gap && (paging->gap->leads_to_twin || !holds(segment->parent, label)))
        lexa_narrow_gap(segment);
    return segment->parent;
}

trek_segment *lexa_holder(trek_segment *from, lexa_word label, bool strict) {
    for (; from; from = lexa_parent_to_search(from, label)) {
        trek_translation found = trek_label_translate(from, (trek_label)label, strict);
        from = found.segment;
        if (!from || found.address || lexa_page_in(from, (trek_label)label)) return from;
    }
    return NULL;
}

TREK_INLINE trek_translation place_of(trek_segment *segment, trek_entry *entry) {
    bool is_variable = entry->depth & LEXA_VARIABLE_BIT;
    return (trek_translation){segment, is_variable ? (uintptr_t)&entry->value
                                                   : lexa_frame_of(segment, entry)};
}

__attribute__((noinline)) static trek_translation translate_afar(lexa_word label, const char *what,
                                                                 bool strict, lexa_where where) {
    if (TREK_UNLIKELY(!(label & TREK_LABEL_TAG) || (uintptr_t)label < TREK_LABEL_STAMP_STEP))
        lexa_failf(where, "this value is not a %s", what);
    trek_segment *segment = lexa_holder(lexa_current(), label, strict);
    if (TREK_UNLIKELY(!segment)) lexa_fail_inactive(where, what);
    trek_entry *entry = segment->label == (trek_label)label ? NULL : lexa_entry_of(segment, label);
    bool needs_frames = !entry || !(entry->depth & LEXA_VARIABLE_BIT);
    if (TREK_UNLIKELY(needs_frames && segment->hooks & TREK_PACKED))
        lexa_fail_inactive(where, what);
    return entry ? place_of(segment, entry) : (trek_translation){segment, segment->base};
}

/* Most labels that are not on the current segment are on its parent. */
trek_translation lexa_translate(lexa_word label, const char *what, bool strict, lexa_where where) {
    const trek_segment *current = lexa_current();
    trek_segment *parent = current->parent;
    trek_entry *entry;
    bool is_plain = !(current->hooks & (TREK_FORK | TREK_PAGED)) &&
                    current->label_count <= TREK_LABEL_INDEX_MASK && label & TREK_LABEL_TAG;
    if (TREK_LIKELY(is_plain)) {
        if (parent->label == (trek_label)label) return (trek_translation){parent, parent->base};
        if (trek_label_find(parent, (trek_label)label, &entry)) return place_of(parent, entry);
    }
    return translate_afar(label, what, strict, where);
}
