/* Tells Boehm what the segments hold.
 *
 * Running chains are roots, and a suspended one is marked through its token. Only the live part of
 * a stack is scanned.
 */
#include "image.h"

#include <gc/gc.h>
#include <gc/gc_mark.h>

int lexa_block_kind, lexa_token_kind;
size_t lexa_bytes_scanned;

/* Within a mark procedure, Boehm's stack of what is yet to be marked. Otherwise `top` is null. */
typedef struct {
    struct GC_ms_entry *top, *limit;
} marker;

/* Stacks lie among the heap's mappings, and hold addresses of each other. Boehm would take those
 * for false pointers, and its hashed black list would come to cover every free block. */
static bool is_in_heap(const void *word) {
    return word >= GC_least_plausible_heap_addr && word <= GC_greatest_plausible_heap_addr &&
           GC_is_heap_ptr(word);
}

static void mark(marker *marker, const void *start, size_t length) {
    lexa_bytes_scanned += length;
    for (void **word = (void **)start, **end = word + length / sizeof *word; word < end; word++) {
        if (!is_in_heap(*word)) continue;
        if (marker->top) marker->top = GC_mark_and_push(*word, marker->top, marker->limit, word);
        else GC_push_all_eager(word, word + 1);
    }
}

static void mark_rows(marker *marker, const trek_segment *segment, size_t first, size_t end) {
    for (size_t index = first; index < end && index < segment->label_count; index++)
        mark(marker, &segment->labels[index].value, sizeof(lexa_word));
}

/* All that is not in its frames. */
static void mark_header(marker *marker, const trek_segment *segment) {
    if (segment->hooks & TREK_THAWED) mark(marker, segment->pager, sizeof segment->pager);
    const lexa_paging *paging = lexa_paging_of(segment);
    size_t bits = lexa_image_sizes.page_bits;
    mark_rows(marker, segment, paging ? paging->window << bits : 0, SIZE_MAX);
    lexa_bytes_scanned += LEXA_HEADER_COST;
    if (!paging) return;
    mark(marker, paging, sizeof *paging);
    for (size_t index = 0; index < paging->loaded_count; index++)
        mark_rows(marker, segment, paging->loaded[index] << bits,
                  (paging->loaded[index] + 1) << bits);
}

uintptr_t lexa_frames_end(const trek_segment *segment) {
    bool has_floor = segment->hooks & TREK_THAWED && segment->floor;
    return segment->top - (has_floor ? segment->floor - lexa_image_sizes.arguments : 0);
}

/* Its saved registers and its frames, but not the red zone between, which is full of stale values.
 */
static void mark_stopped(marker *marker, const trek_segment *segment) {
    const char *bytes =
        (const char *)(segment->hooks & TREK_PACKED ? trek_segment_bytes(segment) : segment->sp);
    mark(marker, bytes, TREK_CONTEXT_REGISTERS);
    mark(marker, bytes + TREK_CONTEXT_SIZE,
         lexa_frames_end(segment) - segment->sp - TREK_CONTEXT_SIZE);
    mark_header(marker, segment);
}

static void mark_suspended(marker *marker, const trek_segment *outermost) {
    for (const trek_segment *segment = outermost->leaf; segment; segment = segment->parent)
        mark_stopped(marker, segment);
}

/* A fork's chain leads to the previous fork's, and at last to a thread's own stack. */
static void mark_fork(marker *marker, const lexa_fork *fork) {
    const trek_segment *segment = fork->segment;
    if (fork->sp) {
        mark(marker, (const void *)fork->sp, lexa_frames_end(segment) - fork->sp);
        mark_header(marker, segment);
        segment = segment->parent;
    }
    const trek_segment *covered = fork->outer ? fork->outer->segment : NULL;
    for (; segment->parent && segment != covered; segment = segment->parent)
        mark_stopped(marker, segment);
}

static void GC_CALLBACK mark_running_chains(void) {
    marker roots = {NULL, NULL};
    for (lexa_mutator *mutator = lexa_mutators; mutator; mutator = mutator->next) {
        for (lexa_fork *fork = mutator->forks; fork; fork = fork->outer) mark_fork(&roots, fork);
        if (mutator->freezing) mark_suspended(&roots, mutator->freezing);
    }
}

/* Boehm also calls this for a token that is free, and so has no segment. */
static struct GC_ms_entry *mark_token(GC_word *address, struct GC_ms_entry *top,
                                      struct GC_ms_entry *limit, GC_word env) {
    (void)env;
    const lexa_token *token = (const lexa_token *)address;
    const trek_segment *outermost = token->segment;
    marker inside = {top, limit};
    if (outermost && lexa_token_of(outermost) == token && lexa_is_suspended(outermost))
        mark_suspended(&inside, outermost);
    return inside.top;
}

void lexa_start_marking(void) {
    GC_set_push_other_roots(mark_running_chains);
    /* Boehm's own kind keeps a block's last word as padding, which would double a list node. */
    lexa_block_kind = (int)GC_new_kind(GC_new_free_list(), GC_DS_LENGTH, 1, 1);
    lexa_token_kind =
        (int)GC_new_kind(GC_new_free_list(), GC_MAKE_PROC(GC_new_proc(mark_token), 0), 0, 1);
}
