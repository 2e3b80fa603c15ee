/* From a captured chain to images. */
#include "image.h"

#include <string.h>

/* As an address this is not canonical, so following it faults. */
enum { POISON = 0xdb };

static const lexa_origin *new_origin(const trek_segment *segment) {
    uintptr_t link = segment->base - TREK_LINK_SIZE;
    size_t length = segment->top - link;
    lexa_origin *origin =
        (lexa_origin *)lexa_allocate((sizeof *origin + length) / sizeof(lexa_word));
    trek_segment thawed = {.hooks = TREK_THAWED, .is_copy = true, .kind = segment->kind};
    *origin = (lexa_origin){segment->label, *lexa_flags_of(&thawed), length};
    /* Not the link itself, which is a stack address. */
    memcpy(origin->words + 1, LEXA_WORDS(link) + 1, length - sizeof(lexa_word));
    return origin;
}

/* The frames that a segment has on its stack end at `end`, and `outer` has the rest. */
typedef struct {
    const trek_segment *segment;
    uintptr_t end;
    lexa_piece *outer;
} frames;

static trek_cut next_cut(frames all, uintptr_t return_address, uintptr_t sp) {
    const lexa_sizes *sizes = &lexa_image_sizes;
    uintptr_t most = all.end - sizes->piece / 2 - sizes->overhang;
    return trek_frames_cut(return_address, sp, sp + sizes->piece, most);
}

TREK_INLINE size_t length_to(frames all, uintptr_t sp, trek_cut cut) {
    return (cut.sp ? cut.sp : all.end) - sp + (cut.sp || all.outer ? lexa_image_sizes.overhang : 0);
}

/* Makes the frame inside `cut` return to a barrier, in frames that have moved by `offset`. */
static void put_barrier(const trek_segment *segment, trek_cut cut, uintptr_t offset) {
    uintptr_t distance = cut.sp + lexa_image_sizes.arguments;
    *LEXA_WORDS(cut.slot + offset) = (lexa_word)trek_switch_underflow;
    *LEXA_WORDS(distance + offset) = (lexa_word)(segment->base - TREK_LINK_SIZE - distance);
}

static uint32_t rank_of(const lexa_piece *piece) { return piece ? piece->rank : 0; }

static void put_inside(lexa_piece *piece, lexa_piece *outer) {
    lexa_piece *skip = outer ? outer->skip : NULL;
    bool is_even = skip && outer->rank - skip->rank == skip->rank - rank_of(skip->skip);
    piece->outer = outer;
    piece->skip = is_even ? skip->skip : outer;
    piece->rank = rank_of(outer) + 1;
}

/* Makes pieces of the frames outside `cut`, and returns the innermost. The handlers in them are
 * read from there from now on. */
static lexa_piece *freeze_pieces(frames all, trek_cut cut) {
    uintptr_t top = all.segment->top;
    trek_entry *entries = all.segment->labels;
    uint32_t count = all.segment->label_count;
    while (count && entries[count - 1].depth > top - cut.sp) count--;
    lexa_piece *latest = NULL;
    while (cut.sp) {
        uintptr_t return_address = *(const uintptr_t *)cut.slot;
        trek_cut next = next_cut(all, return_address, cut.sp);
        size_t length = length_to(all, cut.sp, next), depth = top - cut.sp;
        lexa_piece *piece = lexa_allocate_aligned(sizeof *piece + length);
        /* Until they are all made, each leads to the one inside it. */
        *piece = (lexa_piece){latest, NULL, 0, count, return_address, depth, length};
        memcpy(piece->words, LEXA_WORDS(cut.sp), length);
        if (next.sp) put_barrier(all.segment, next, (uintptr_t)piece->words - cut.sp);
        size_t outer_depth = top - (next.sp ? next.sp : all.end);
        for (; count && entries[count - 1].depth > outer_depth; count--) {
            trek_entry *entry = &entries[count - 1];
            if (!(entry->depth & LEXA_VARIABLE_BIT) && !entry->value)
                entry->value = (uintptr_t)piece->words + depth - entry->depth;
        }
        latest = piece;
        cut = next;
    }
    lexa_piece *outer = all.outer;
    while (latest) {
        lexa_piece *inner = latest->outer;
        put_inside(latest, outer);
        outer = latest;
        latest = inner;
    }
    return outer;
}

/* Of a thawed segment. */
TREK_INLINE frames frames_of(const trek_segment *segment) {
    uintptr_t end = segment->floor ? segment->top - segment->floor : segment->base - TREK_LINK_SIZE;
    return (frames){segment, end, lexa_thawed_of(segment)->outer};
}

/* All but a paged table, from a thawed segment. */
TREK_INLINE void fill(lexa_image *image, trek_segment *segment, size_t length, uint32_t count) {
    const uintptr_t *context = (const uintptr_t *)segment->sp;
    uintptr_t sp = segment->sp + TREK_CONTEXT_SIZE, cleanup = segment->cleanup;
    lexa_copy_frames(image->words, LEXA_WORDS(sp), length);
    image->leads_to_cleanup = cleanup;
    image->leads_to_twin = false;
    image->label_count = count;
    image->next = NULL;
    image->origin = lexa_thawed_of(segment)->origin;
    image->outer = lexa_thawed_of(segment)->outer;
    image->depth = segment->top - sp;
    image->length = length;
    image->cleanup = cleanup;
    for (size_t index = 0; index < sizeof image->context / sizeof *context; index++)
        image->context[index] = (uintptr_t)lexa_opaque((lexa_word)context[index]);
    if (lexa_fits_page(count)) lexa_copy_rows(lexa_labels_of(image), segment->labels, count);
    __atomic_store_n(&segment->first_uncopied, segment->next_label, __ATOMIC_RELAXED);
}

/* It leaves the segment as a thaw of the image would. */
static lexa_image *freeze_segment(trek_segment *segment) {
    if (!(segment->hooks & TREK_THAWED)) {
        lexa_thawed_of(segment)->origin = new_origin(segment);
        lexa_set_floor(segment, NULL);
        segment->hooks |= TREK_THAWED;
    }
    frames all = frames_of(segment);
    uintptr_t sp = segment->sp + TREK_CONTEXT_SIZE;
    trek_cut cut = {0, 0};
    if (length_to(all, sp, cut) > lexa_image_sizes.whole)
        cut = next_cut(all, *(const uintptr_t *)(segment->sp + TREK_CONTEXT_RETURN), sp);
    size_t length = length_to(all, sp, cut);
    if (cut.sp) {
        lexa_set_floor(segment, freeze_pieces(all, cut));
        put_barrier(segment, cut, 0);
    }
    uint32_t count = segment->label_count;
    lexa_pages *pages = lexa_fits_page(count) ? NULL : lexa_freeze_labels(segment);
    lexa_image *image = lexa_allocate_aligned(lexa_image_size(length, count));
    fill(image, segment, length, count);
    image->state = LEXA_IMAGE_LIVE;
    if (pages) *(lexa_pages **)lexa_labels_of(image) = pages;
    if (TREK_UNLIKELY(lexa_is_stressed)) memset(LEXA_WORDS(sp), POISON, all.end - sp);
    return image;
}

static lexa_image *duplicate(const lexa_image *image) {
    size_t size = lexa_image_size(image->length, image->label_count);
    return memcpy(lexa_allocate_aligned(size), image, size);
}

/* Images of the segments inside `outermost`, from the innermost. */
static lexa_image *freeze_inside(const trek_segment *outermost) {
    /* Until they are all made, each leads to the one inside it. */
    lexa_image *latest = NULL, *outer = NULL;
    for (trek_segment *segment = outermost->leaf; segment != outermost; segment = segment->parent) {
        lexa_image *image = freeze_segment(segment);
        image->next = latest;
        latest = image;
        const lexa_paging *paging = lexa_paging_of(segment);
        const lexa_image *gap = paging ? paging->gap : NULL;
        /* A gap leads to the segment that it is directly inside, and no further. */
        if (segment->parent == outermost) outer = (lexa_image *)gap;
        for (; gap && segment->parent != outermost; gap = gap->next) {
            image = duplicate(gap);
            image->next = latest;
            latest = image;
        }
    }
    while (latest) {
        lexa_image *inner = latest->next;
        latest->next = outer;
        latest->leads_to_cleanup = latest->cleanup || (outer && outer->leads_to_cleanup);
        latest->leads_to_twin =
            latest->origin->label == outermost->label || (outer && outer->leads_to_twin);
        outer = latest;
        latest = inner;
    }
    return outer;
}

/* Whether a thaw could give just this segment, if its labels fit a page. */
TREK_INLINE bool is_plain(const trek_segment *outermost) {
    return outermost->leaf == outermost && outermost->hooks == TREK_THAWED &&
           outermost->size == LEXA_TREK->cache.size;
}

__attribute__((noinline)) static lexa_word drop(trek_segment *outermost, const lexa_image *image) {
    trek_inline_segment_drop(LEXA_TREK, outermost);
    return (lexa_word)image;
}

TREK_INLINE lexa_word keep_original(trek_segment *segment, lexa_image *image) {
    image->state = LEXA_IMAGE_PLAIN;
    trek_segment *unused = lexa_this_mutator.original;
    lexa_this_mutator.original = segment;
    lexa_this_mutator.original_image = image;
    return unused ? drop(unused, image) : (lexa_word)image;
}

__attribute__((noinline)) static lexa_word freeze_chain(trek_segment *outermost) {
    lexa_this_mutator.freezing = outermost;
    lexa_image *image = freeze_segment(outermost);
    if (outermost->leaf != outermost) {
        image->next = freeze_inside(outermost);
        image->leads_to_cleanup |= image->next->leads_to_cleanup;
    }
    lexa_this_mutator.freezing = NULL;
    bool can_run = is_plain(outermost) && lexa_fits_page(image->label_count) && !lexa_is_stressed;
    return can_run ? keep_original(outermost, image) : drop(outermost, image);
}

lexa_word lexa_freeze(lexa_word captured) {
    trek_segment *segment = (trek_segment *)captured;
    if (TREK_UNLIKELY(!is_plain(segment))) return freeze_chain(segment);
    frames all = frames_of(segment);
    size_t length = length_to(all, segment->sp + TREK_CONTEXT_SIZE, (trek_cut){0, 0});
    uint32_t count = segment->label_count;
    if (TREK_UNLIKELY(length > lexa_image_sizes.whole || !lexa_fits_page(count)))
        return freeze_chain(segment);
    lexa_image *image = lexa_take_aligned(lexa_image_size(length, count));
    if (TREK_UNLIKELY(!image)) return freeze_chain(segment);
    fill(image, segment, length, count);
    return keep_original(segment, image);
}
