/* From images back to segments, a little at a time. */
#include "image.h"

#include <string.h>

enum { WHOLE = 512 };

lexa_sizes lexa_image_sizes = {.whole = WHOLE, .piece = 192, .page_bits = 3, .batch = 3};

_Static_assert(sizeof(trek_entry) << 3 <= LEXA_PAGE_WORDS * sizeof(lexa_word), "a page holds them");

_Static_assert(sizeof(lexa_image) + WHOLE + (sizeof(trek_entry) << 3) <=
                   (size_t)LEXA_IMAGE_CLASSES * LEXA_TOKEN_SIZE,
               "an image that is not cut has a size class");

/* Under stress it is not the stack that was freed last, so that a stale address finds poison. */
LEXA_COLD static trek_segment *take_stack_slowly(size_t depth) {
    trek_segment *passed = lexa_is_stressed ? trek_segment_get() : NULL;
    trek_segment *segment = trek_segment_get_filled(depth);
    if (passed) {
        passed->leaf = passed;
        passed->parent = NULL;
        trek_segment_drop(passed);
    }
    return segment;
}

/* All but the rows of its labels. `flags` join those of its origin. */
TREK_INLINE void load(trek_segment *segment, const lexa_image *image, uint64_t flags) {
    const lexa_origin *origin = image->origin;
    uintptr_t top = segment->top, sp = top - image->depth, link = top - origin->length;
    segment->sp = sp - TREK_CONTEXT_SIZE;
    segment->base = link + TREK_LINK_SIZE;
    segment->label = origin->label;
    *lexa_flags_of(segment) = origin->flags | flags;
    segment->cleanup = image->cleanup;
    lexa_thawed_of(segment)->origin = origin;
    lexa_thawed_of(segment)->owner = 0;
    lexa_set_floor(segment, image->outer);
    lexa_copy_frames(LEXA_WORDS(sp), image->words, image->length);
    memcpy(LEXA_WORDS(sp - TREK_CONTEXT_SIZE), image->context, sizeof image->context);
    const lexa_pair *from = (const lexa_pair *)origin->words;
    for (; link < top; link = (uintptr_t)lexa_opaque((lexa_word)(link + sizeof *from)))
        *(lexa_pair *)link = *from++;
}

static trek_segment *thaw_segment(const lexa_image *image) {
    trek_thread *thread = LEXA_TREK;
    size_t depth = image->depth + TREK_CONTEXT_SIZE;
    bool is_usual = depth <= thread->cache.size && !thread->cache.hooks;
    trek_segment *segment = TREK_LIKELY(is_usual) ? trek_segment_pop(thread) : NULL;
    if (TREK_UNLIKELY(!segment)) segment = take_stack_slowly(depth);
    load(segment, image, *lexa_flags_of(segment));
    uint32_t count = image->label_count;
    if (TREK_UNLIKELY(!lexa_fits_page(count))) {
        lexa_thaw_labels(segment, *(lexa_pages **)lexa_labels_of(image), count);
    } else {
        if (TREK_UNLIKELY(count > segment->label_capacity)) trek_label_reserve(segment, count);
        lexa_copy_rows(segment->labels, lexa_labels_of(image), count);
        segment->label_count = count;
    }
    return segment;
}

/* Thaws up to `batch` of `images` under `parent`, leaves the rest as a gap, and returns the first.
 * The batches double, so a shot that needs them all gets long runs for its zones. */
static trek_segment *thaw_batch(const lexa_image *images, size_t batch, trek_segment *parent) {
    trek_segment *innermost = thaw_segment(images), *segment = innermost;
    images = images->next;
    for (size_t count = 1; images && count < batch; count++, images = images->next) {
        segment->parent = thaw_segment(images);
        trek_link_frames(segment);
        segment = segment->parent;
    }
    segment->parent = parent;
    trek_link_frames(segment);
    if (images) {
        lexa_paging *paging = lexa_start_paging(segment);
        paging->gap = images;
        paging->batch = 2 * batch;
    }
    return innermost;
}

void lexa_narrow_gap(trek_segment *segment) {
    lexa_paging *paging = lexa_paging_of(segment);
    segment->parent = thaw_batch(paging->gap, paging->batch, segment->parent);
    trek_link_frames(segment);
    paging->gap = NULL;
    if (!paging->labels) lexa_end_paging(segment);
}

static bool is_live(const lexa_image *image) {
    return image->state == LEXA_IMAGE_LIVE || image->state == LEXA_IMAGE_PLAIN;
}

static void check_live(const lexa_image *image, lexa_where where) {
    if (TREK_LIKELY(is_live(image))) return;
    lexa_fail(where,
              image->state == LEXA_IMAGE_USED_UP ? LEXA_ALREADY_USED_UP : LEXA_NO_CONTINUATION);
}

__attribute__((noinline)) static trek_segment *thaw_chain(const lexa_image *image,
                                                          lexa_where where) {
    check_live(image, where);
    trek_segment *outermost = thaw_segment(image);
    outermost->parent = NULL;
    outermost->leaf =
        image->next ? thaw_batch(image->next, lexa_image_sizes.batch, outermost) : outermost;
    return outermost;
}

TREK_INLINE trek_segment *thaw(const lexa_image *image, lexa_where where) {
    if (TREK_UNLIKELY(image->state != LEXA_IMAGE_PLAIN)) return thaw_chain(image, where);
    lexa_mutator *self = &lexa_this_mutator;
    if (self->original_image == image) {
        trek_segment *original = self->original;
        self->original = NULL;
        self->original_image = NULL;
        lexa_thawed_of(original)->owner = 0;
        return original;
    }
    trek_segment *segment = LEXA_TREK->cache.free;
    uint32_t count = image->label_count;
    if (TREK_UNLIKELY(!segment || count > segment->label_capacity || !trek_segment_pop(LEXA_TREK)))
        return thaw_chain(image, where);
    segment->parent = NULL;
    segment->leaf = segment;
    load(segment, image, count);
    lexa_copy_rows(segment->labels, lexa_labels_of(image), count);
    return segment;
}

trek_segment *lexa_thaw(lexa_word k, lexa_where where) {
    return thaw((const lexa_image *)k, where);
}

/* Nothing points into it, and a stale reference to it should keep nothing else alive. */
TREK_INLINE void use_up(lexa_image *image) {
    char *line = (char *)image, *end = line + lexa_image_size(image->length, image->label_count);
    for (; line < end; line = (char *)lexa_opaque((lexa_word)line + LEXA_TOKEN_SIZE))
        memset(line, 0, LEXA_TOKEN_SIZE);
    image->state = LEXA_IMAGE_USED_UP;
}

trek_segment *lexa_thaw_and_use_up(lexa_word k, lexa_where where) {
    trek_segment *outermost = thaw((const lexa_image *)k, where);
    use_up((lexa_image *)k);
    return outermost;
}

void lexa_scrub_stack(void) {
    __attribute__((unused)) volatile lexa_pair dead[TREK_CONTEXT_SIZE / sizeof(lexa_pair)];
    for (size_t index = 0; index < sizeof dead / sizeof *dead; index++)
        dead[index] = (lexa_pair){0};
}

trek_segment *lexa_thaw_to_discard(lexa_word k, lexa_where where) {
    check_live((const lexa_image *)k, where);
    if (((const lexa_image *)k)->leads_to_cleanup) return lexa_thaw_final(k, where);
    use_up((lexa_image *)k);
    return NULL;
}

bool lexa_may_be_image(const void *block) {
    const lexa_image *image = block;
    return is_live(image) || image->state == LEXA_IMAGE_USED_UP;
}

TREK_INLINE void thaw_piece(trek_segment *segment, const lexa_piece *piece) {
    memcpy(LEXA_WORDS(segment->top - piece->depth), piece->words, piece->length);
    lexa_set_floor(segment, piece->outer);
    if (TREK_UNLIKELY(segment->hooks & TREK_PAGED)) lexa_widen_window(segment);
}

static uintptr_t underflow(trek_segment *segment) {
    const lexa_piece *piece = lexa_thawed_of(segment)->outer;
    thaw_piece(segment, piece);
    return piece->return_address;
}

static void land(trek_segment *segment, uintptr_t depth) {
    const lexa_piece *piece = lexa_thawed_of(segment)->outer;
    while (piece->outer && piece->outer->depth >= depth)
        piece = piece->skip && piece->skip->depth >= depth ? piece->skip : piece->outer;
    segment->label_count = piece->label_count;
    thaw_piece(segment, piece);
}

static void leave(trek_segment *segment, bool is_passed) {
    const lexa_image *gap = lexa_paging_of(segment)->gap;
    if (gap && (!is_passed || gap->leads_to_cleanup)) lexa_narrow_gap(segment);
}

void lexa_start_images(size_t stack_arguments) {
    lexa_sizes *sizes = &lexa_image_sizes;
    if (lexa_is_stressed)
        *sizes = (lexa_sizes){.whole = 0, .piece = 16, .page_bits = 0, .batch = 1};
    sizes->page_rows = (size_t)1 << sizes->page_bits;
    sizes->arguments = (stack_arguments + stack_arguments % 2) * sizeof(lexa_word);
    sizes->overhang = sizes->arguments + 2 * sizeof(lexa_word);
    static const trek_pager pager = {underflow, land, leave, lexa_end_paging};
    trek_configure_pager(&pager, sizes->arguments);
}
