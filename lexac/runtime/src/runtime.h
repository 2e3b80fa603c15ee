/* What the runtime's files share. */
#ifndef LEXA_RUNTIME_H
#define LEXA_RUNTIME_H

/* No frame of the runtime is ever captured, so each stays on its thread. */
#define LEXA_PARALLEL 0

#include <lexa.h>
#include <stdatomic.h>

/* Frames that wait in `par`: the chain from `segment` outward, live from `sp`. */
typedef struct lexa_fork {
    trek_segment *segment;
    uintptr_t sp;
    struct lexa_fork *outer;
} lexa_fork;

/* Blocks of one size, for images. Those before `used` have been given out in this cycle, and those
 * before `counted` count towards the next collection. */
typedef struct {
    void **used, **counted, **blocks;
    uint32_t count, capacity;
} lexa_recycler;

/* Their sizes are multiples of a token's. */
enum { LEXA_IMAGE_CLASSES = LEXA_SIZE_CLASSES * 2 * sizeof(lexa_word) / LEXA_TOKEN_SIZE };

/* A thread that runs Lexa. The collector changes one only while it is not running. */
typedef struct lexa_mutator {
    atomic_bool is_running;
    lexa_thread *thread;
    lexa_fork *forks;
    lexa_token *free_tokens;
    /* The tokens that it has given to segments. */
    lexa_token **tokens;
    size_t token_count, token_capacity;
    /* The segments that may need packing. */
    trek_segment **watched;
    size_t watched_count, watched_capacity, wakes;
    /* The chain that it is making images of. */
    trek_segment *freezing;
    /* The segment of its last image, which a first shot can run as it is. Both may be null. */
    trek_segment *original;
    const void *original_image;
    void *spare_paging;
    lexa_recycler recyclers[LEXA_IMAGE_CLASSES];
    /* Bytes of frames that it has captured with new tokens, and not yet counted. */
    size_t captured;
    /* In this cycle of the collector. */
    bool has_allocated;
    struct lexa_mutator *next;
} lexa_mutator;

extern _Thread_local lexa_mutator lexa_this_mutator __attribute__((__tls_model__("local-exec")));

/* world.c: which threads are running, and the lock around Boehm. */
extern lexa_mutator *lexa_mutators;
void lexa_start_running(void);
void lexa_stop_running(lexa_fork *fork, uintptr_t sp);
void lexa_lock_heap(lexa_fork *fork);
void lexa_unlock_heap(const lexa_fork *fork);
bool lexa_stop_world(bool must);
void lexa_start_world(void);

/* boehm.c. All but the first need the heap's lock. */
void lexa_start_boehm(bool scans_statics);
void lexa_grow_heap_if_low(void);
void lexa_note_failed_allocation(void);
/* Collects once. The world is stopped. */
void lexa_run_boehm(void);

/* collector.c. All functions but the first need the heap's lock. */
extern bool lexa_is_collector_stressed;
void lexa_start_collector(bool scans_statics);
void lexa_count_allocation(size_t bytes);
/* Frees all that it can, as the heap is full. */
void lexa_collect(void);

/* roots.c */
extern int lexa_block_kind, lexa_token_kind;
extern size_t lexa_bytes_scanned;
void lexa_start_marking(void);
/* Of what a segment has on its stack. */
uintptr_t lexa_frames_end(const trek_segment *segment);

/* About what a segment takes beside its frames. */
enum { LEXA_HEADER_COST = 384 };

/* heap.c. All but the last may collect. */
lexa_token *lexa_refill_tokens(void);
void lexa_count_bytes(size_t bytes);
void *lexa_allocate_large_aligned(size_t bytes);
/* For a list that is not on the heap. It doubles `capacity`. */
void *lexa_grow_list(void *items, size_t *capacity, size_t item_size);

/* recycling.c. The first may collect. The second needs valid mark bits, and gives the bytes kept.
 */
void lexa_restock(size_t size_class);
size_t lexa_recycle(lexa_mutator *mutator, bool keeps);

/* In blocks. A cycle is longer than the second-level cache. */
enum { LEXA_PREFETCH_DISTANCE = 3 };

/* Null if that needs a call. A block is aligned as a token is, and its first `bytes` must be
 * written before anything collects. */
TREK_INLINE void *lexa_take_aligned(size_t bytes) {
    size_t size_class = (bytes - 1) / LEXA_TOKEN_SIZE;
    lexa_recycler *recycler = &lexa_this_mutator.recyclers[size_class];
    if (TREK_UNLIKELY(recycler->used == recycler->counted)) return NULL;
    char *block = *recycler->used++;
    if (!block) __builtin_unreachable();
    bool has_later = recycler->counted - recycler->used > LEXA_PREFETCH_DISTANCE;
    const char *later = has_later ? recycler->used[LEXA_PREFETCH_DISTANCE] : block;
    for (size_t line = 0; line <= size_class; line++)
        __builtin_prefetch(later + line * LEXA_TOKEN_SIZE, 1);
    __builtin_memset(block + size_class * LEXA_TOKEN_SIZE, 0, LEXA_TOKEN_SIZE);
    return block;
}

TREK_INLINE void *lexa_allocate_aligned(size_t bytes) {
    size_t size_class = (bytes - 1) / LEXA_TOKEN_SIZE;
    if (TREK_UNLIKELY(size_class >= LEXA_IMAGE_CLASSES)) return lexa_allocate_large_aligned(bytes);
    void *block;
    while (TREK_UNLIKELY(!(block = lexa_take_aligned(bytes)))) lexa_restock(size_class);
    return block;
}

/* tokens.c. Mark bits must be valid. */
trek_segment *lexa_sweep_tokens(lexa_mutator *mutator, trek_segment *dropped);

/* In the `owner` of a packed continuation, so that its resume takes the slow path. */
#define LEXA_OWNER_IS_PACKED (UINT64_C(1) << 63)

/* Null if it has none. */
TREK_INLINE lexa_token *lexa_token_of(const trek_segment *segment) {
    uintptr_t owner = segment->owner & ~LEXA_OWNER_IS_PACKED;
    return owner ? (lexa_token *)((owner - 1) & -LEXA_TOKEN_SIZE) : NULL;
}

/* Whether it ends a one-shot continuation. */
TREK_INLINE bool lexa_is_suspended(const trek_segment *segment) {
    return !segment->parent && segment->kind == TREK_KIND_BARE_ONESHOT;
}

/* idle.c. The last two need the heap's lock; packing gives the bytes that it has allocated. */
void lexa_watch_for_idleness(lexa_token *token);
void lexa_forget_tokenless(lexa_mutator *mutator);
size_t lexa_pack_if_due(size_t stacks);

/* thaw.c */
void lexa_start_images(size_t stack_arguments);
bool lexa_may_be_image(const void *block);

#define LEXA_NO_CONTINUATION "this value is not a continuation"

/* labels.c. They bring in what they need, and give null at the end of the chain or branch. */
trek_segment *lexa_holder(trek_segment *from, lexa_word label, bool strict);
trek_segment *lexa_parent_to_search(trek_segment *segment, lexa_word label);

/* process.c: whether STACKTREK_STRESS is on. */
extern bool lexa_is_stressed;

/* data.c, strings.c. The last may collect. */
size_t lexa_as_length(lexa_word length, lexa_where where);
const char *lexa_as_string(lexa_word text, lexa_where where);
lexa_word lexa_copy_string(const char *bytes, size_t length);

/* trace.c. A first line that only repeats the place `named` is left out. */
bool lexa_is_in_library(lexa_where place);
void lexa_write_trace(char *text, size_t size, lexa_where named);

/* recovery.c. An error may be thrown only if a catcher is found. */
extern const lexa_operation *const *lexa_catchers;
trek_segment *lexa_find_catcher(void);
LEXA_FAILS void lexa_throw_error(lexa_word cause, lexa_word report, lexa_where where);

/* errors.c */
void lexa_print_trace(void);
LEXA_FAILS void lexa_fail_fatally(const char *cause);
void lexa_catch_faults(void);
void lexa_flush_output(void);
LEXA_FAILS void lexa_exit_failing(void);
LEXA_FAILS void lexa_fail_inactive(lexa_where where, const char *what);
LEXA_FAILS void lexa_out_of_memory(void);

#endif
