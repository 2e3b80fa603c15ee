/* A large label table comes in a page at a time, as its labels are used or its frames come in.
 *
 * A page that is not in holds none of the frozen labels, so the inline lookup misses there. Nothing
 * records a write: freezing compares the pages that are in with the ones that they came from.
 */
#include "image.h"

#include <stdlib.h>
#include <string.h>

static size_t rows_in(size_t pages) { return pages << lexa_image_sizes.page_bits; }

static size_t page_of(size_t index) { return index >> lexa_image_sizes.page_bits; }

static size_t pages_for(size_t count) { return count ? page_of(count - 1) + 1 : 0; }

lexa_paging *lexa_start_paging(trek_segment *segment) {
    if (segment->hooks & TREK_PAGED) return lexa_paging_of(segment);
    lexa_paging *paging = lexa_this_mutator.spare_paging;
    lexa_this_mutator.spare_paging = NULL;
    if (!paging && !(paging = calloc(1, sizeof *paging))) lexa_out_of_memory();
    segment->hooks |= TREK_PAGED;
    return lexa_thawed_of(segment)->paging = paging;
}

void lexa_end_paging(trek_segment *segment) {
    lexa_paging *paging = lexa_paging_of(segment);
    for (size_t index = 0; index < paging->loaded_count; index++)
        memset(segment->labels + rows_in(paging->loaded[index]), 0,
               rows_in(1) * sizeof(trek_entry));
    segment->hooks &= ~TREK_PAGED;
    if (lexa_this_mutator.spare_paging) {
        free(paging->loaded);
        free(paging);
    } else {
        *paging =
            (lexa_paging){.loaded = paging->loaded, .loaded_capacity = paging->loaded_capacity};
        lexa_this_mutator.spare_paging = paging;
    }
}

static const trek_entry *frozen_page(lexa_pages *labels, size_t page) {
    const lexa_pages *found = lexa_page_find(labels, page);
    return found ? (const trek_entry *)found->words : NULL;
}

static void load(trek_segment *segment, size_t page, const trek_entry *rows) {
    lexa_paging *paging = lexa_paging_of(segment);
    if (paging->loaded_count == paging->loaded_capacity)
        paging->loaded = lexa_grow_list(paging->loaded, &paging->loaded_capacity, sizeof(size_t));
    paging->loaded[paging->loaded_count++] = page;
    memcpy(segment->labels + rows_in(page), rows, rows_in(1) * sizeof *rows);
}

void lexa_thaw_labels(trek_segment *segment, lexa_pages *labels, uint32_t count) {
    lexa_paging *paging = lexa_start_paging(segment);
    paging->labels = labels;
    paging->window = paging->page_count = pages_for(count);
    if (rows_in(paging->page_count) > segment->label_capacity)
        trek_label_reserve(segment, rows_in(paging->page_count));
    segment->label_count = count;
    /* A small table may have left frozen labels in this one. */
    load(segment, 0, frozen_page(labels, 0));
    lexa_widen_window(segment);
}

/* The window takes in the label just outside the frames too, where a search from the end stops. */
void lexa_widen_window(trek_segment *segment) {
    lexa_paging *paging = lexa_paging_of(segment);
    const lexa_piece *outer = lexa_thawed_of(segment)->outer;
    size_t first = outer && outer->label_count ? page_of(outer->label_count - 1) : 0;
    size_t end = pages_for(segment->label_count);
    for (size_t page = first; page < paging->window && page < end; page++) {
        const trek_entry *rows = frozen_page(paging->labels, page);
        if (segment->labels[rows_in(page)].label != rows->label) load(segment, page, rows);
    }
    if (first < paging->window) paging->window = first;
}

bool lexa_page_in(trek_segment *segment, trek_label label) {
    const lexa_paging *paging = lexa_paging_of(segment);
    size_t index = label >> TREK_LABEL_INDEX_SHIFT & TREK_LABEL_INDEX_MASK;
    for (; paging && index < rows_in(paging->window); index += TREK_LABEL_INDEX_MASK + 1) {
        const trek_entry *rows = frozen_page(paging->labels, page_of(index));
        if (rows[index - rows_in(page_of(index))].label != label) continue;
        load(segment, page_of(index), rows);
        return true;
    }
    return false;
}

static void store(const trek_segment *segment, size_t page, lexa_pages **labels, uint64_t owner) {
    const trek_entry *rows = segment->labels + rows_in(page), *old = frozen_page(*labels, page);
    size_t count = segment->label_count - rows_in(page), room = rows_in(1);
    if (count > room) count = room;
    if (old && memcmp(old, rows, count * sizeof *rows) == 0 && (count == room || !old[count].label))
        return;
    trek_entry *stored = (trek_entry *)lexa_page_write(labels, page, owner);
    memcpy(stored, rows, count * sizeof *rows);
    memset(stored + count, 0, (room - count) * sizeof *rows);
}

lexa_pages *lexa_freeze_labels(trek_segment *segment) {
    static const lexa_paging all_in;
    const lexa_paging *paging = segment->hooks & TREK_PAGED ? lexa_paging_of(segment) : &all_in;
    lexa_pages *labels = paging->labels;
    uint64_t owner = trek_inline_label_make(segment);
    size_t end = pages_for(segment->label_count);
    for (size_t index = 0; index < paging->loaded_count; index++)
        if (paging->loaded[index] < paging->window)
            store(segment, paging->loaded[index], &labels, owner);
    for (size_t page = paging->window; page < end; page++) store(segment, page, &labels, owner);
    if (end < paging->page_count) lexa_pages_truncate(&labels, end - 1, owner);
    size_t first = rows_in(paging->window);
    memset(segment->labels + first, 0, (segment->label_count - first) * sizeof(trek_entry));
    return labels;
}
