/* Multi-shot continuations, which never change, and so share their frames.
 *
 * A capture *freezes* each segment into an *image*, and frees its stack. A resume *thaws* the
 * innermost frames onto any stack, at their old depth. The others stay on the heap in *pieces*, and
 * come in as they are returned into. The next capture adds only what is on the stack.
 *
 *     k1: image -> piece -> piece -> piece          thawed:  | handler's frame |
 *                    ^                                       :  (the pieces)   :  <- floor
 *     k2: image -> piece                                     | image's frames  |
 */
#ifndef LEXA_IMAGE_H
#define LEXA_IMAGE_H

#include "pages.h"

/* What every copy of a segment has the same. */
typedef struct {
    trek_label label;
    /* The fields of a thawed segment from `label_count`, which is 0 here, to `kind`. */
    uint64_t flags;
    size_t length;
    /* From its link, which is not kept, to its top. */
    lexa_word words[];
} lexa_origin;

/* Some whole frames. Unless they are the outermost, the last returns to a barrier. */
typedef struct lexa_piece {
    /* `skip` is further out, so that a search takes logarithmic time (Myers, 1983). */
    struct lexa_piece *outer, *skip;
    /* How many pieces there are from here outward, and how many labels they have. */
    uint32_t rank, label_count;
    uintptr_t return_address;
    size_t depth, length;
    lexa_word words[];
} lexa_piece;

/* A plain one is live too: one segment, on a stack of the usual size, with few labels and no hook.
 */
enum { LEXA_IMAGE_LIVE = 0x4c6b, LEXA_IMAGE_PLAIN = 0x4c70, LEXA_IMAGE_USED_UP = 0x4c75 };

typedef struct lexa_image {
    uint16_t state;
    /* Whether it, or one that `next` leads to, has a clean-up; or is a copy of the outermost. */
    bool leads_to_cleanup, leads_to_twin;
    uint32_t label_count;
    /* From the outermost, to the innermost; from there, outward, up to the outermost. */
    struct lexa_image *next;
    const lexa_origin *origin;
    lexa_piece *outer;
    size_t depth, length, cleanup;
    uintptr_t context[TREK_CONTEXT_RETURN / sizeof(uintptr_t) + 1];
    /* The frames, and then the rows of the label table if they fit one page, or else its pages. */
    lexa_word words[];
} lexa_image;

/* What a paged segment has yet to bring in. */
typedef struct {
    /* Its label table, as it was frozen; null if that is all in. */
    lexa_pages *labels;
    /* The pages from `window` on are in, and so are those in `loaded`. */
    size_t window, page_count;
    size_t *loaded, loaded_count, loaded_capacity;
    /* The segments between it and its parent, and how many to thaw when one is needed. */
    const lexa_image *gap;
    size_t batch;
} lexa_paging;

/* The `pager` of a thawed segment. */
typedef struct {
    const lexa_origin *origin;
    lexa_piece *outer;
    /* Only if it is paged. */
    lexa_paging *paging;
    /* For the pages of its regions. A thaw makes it 0, and the first use makes a new one. */
    uint64_t owner;
} lexa_thawed;

_Static_assert(sizeof(lexa_thawed) <= sizeof(trek_pager_words), "a segment has room for it");

TREK_INLINE lexa_thawed *lexa_thawed_of(const trek_segment *segment) {
    return (lexa_thawed *)segment->pager;
}

TREK_INLINE lexa_paging *lexa_paging_of(const trek_segment *segment) {
    return segment->hooks & TREK_PAGED ? lexa_thawed_of(segment)->paging : NULL;
}

/* They are tiny under STACKTREK_STRESS, so that small programs take every path. */
typedef struct {
    /* Frames of up to `whole` bytes are not cut. A piece has at least `piece`. */
    size_t whole, piece;
    /* A page has 2 to this power of labels. */
    size_t page_bits, page_rows;
    /* The inner segments that a resume thaws at once. */
    size_t batch;
    /* Beyond a piece's last frame: room for its stack arguments, and then a pair for the barrier.
     */
    size_t arguments, overhang;
} lexa_sizes;

extern lexa_sizes lexa_image_sizes;

TREK_INLINE bool lexa_fits_page(size_t label_count) {
    return label_count <= lexa_image_sizes.page_rows;
}

TREK_INLINE size_t lexa_image_size(size_t length, size_t label_count) {
    size_t labels = lexa_fits_page(label_count) ? label_count * sizeof(trek_entry) : sizeof(void *);
    return sizeof(lexa_image) + length + labels;
}

TREK_INLINE void *lexa_labels_of(const lexa_image *image) {
    return (char *)image->words + image->length;
}

TREK_INLINE uint64_t *lexa_flags_of(trek_segment *segment) {
    return (uint64_t *)&segment->label_count;
}

TREK_INLINE void lexa_set_floor(trek_segment *segment, lexa_piece *outer) {
    lexa_thawed_of(segment)->outer = outer;
    segment->floor = outer ? outer->depth : 0;
}

/* For short copies, a call of memcpy costs more than the bytes do. These are hidden from the C
 * compiler, which would make that call. */
typedef lexa_word lexa_pair __attribute__((__vector_size__(2 * sizeof(lexa_word)), __aligned__(8)));

/* It goes downward, and may copy up to 48 bytes that lie before the start. */
TREK_INLINE void lexa_copy_frames(void *to, const void *from, size_t length) {
    for (lexa_word left = (lexa_word)length; left > 0; left = lexa_opaque(left)) {
        left -= 4 * sizeof(lexa_pair);
        const lexa_pair *source = (const lexa_pair *)((const char *)from + left);
        lexa_pair a = source[0], b = source[1], c = source[2], d = source[3];
        lexa_pair *target = (lexa_pair *)((char *)to + left);
        target[0] = a, target[1] = b, target[2] = c, target[3] = d;
    }
}

TREK_INLINE void lexa_copy_rows(trek_entry *to, const trek_entry *from, size_t count) {
    for (const trek_entry *end = from + count; from != end; to++) {
        *to = *from;
        from = (const trek_entry *)lexa_opaque((lexa_word)(from + 1));
    }
}

/* paging.c */
lexa_paging *lexa_start_paging(trek_segment *segment);
void lexa_end_paging(trek_segment *segment);
/* For a table that does not fit a page. Freezing it may collect. */
lexa_pages *lexa_freeze_labels(trek_segment *segment);
void lexa_thaw_labels(trek_segment *segment, lexa_pages *labels, uint32_t count);
/* Brings in the labels of the frames that are on the stack. */
void lexa_widen_window(trek_segment *segment);
/* Whether it has brought `label` in. */
bool lexa_page_in(trek_segment *segment, trek_label label);

/* thaw.c: gives a segment that has a gap its true parent. */
void lexa_narrow_gap(trek_segment *segment);

#endif
