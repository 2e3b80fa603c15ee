/* The slow paths of allocation. Each runs aside, on the thread's own stack, and takes the lock. */
#include "runtime.h"

#include <gc/gc.h>
#include <gc/gc_inline.h>
#include <gc/gc_mark.h>
#include <stdlib.h>

enum {
    PAIR = 2 * sizeof(lexa_word),
    /* Boehm gives out about one of its heap blocks at a time. */
    REFILL_BYTES = 4096,
    /* Boehm starts a block of more than this at a page. */
    MOST_SMALL_BYTES = 2048,
};

/* When Boehm has to grow the heap it gives one padded object, which a token cannot be. */
static void *allocate_many(size_t size, int kind) {
    void *list = NULL;
    do GC_generic_malloc_many(size, kind, &list);
    while (list && GC_size(list) != size);
    return list;
}

/* `allocate` is tried again after a collection, before memory is said to have run out. */
static void *with_heap(void *(*allocate)(size_t, int), size_t size, int kind, size_t cost) {
    lexa_fork fork;
    lexa_lock_heap(&fork);
    lexa_count_allocation(cost);
    lexa_grow_heap_if_low();
    void *memory = allocate(size, kind);
    if (!memory) {
        lexa_note_failed_allocation();
        lexa_collect();
        memory = allocate(size, kind);
    }
    lexa_unlock_heap(&fork);
    if (!memory) lexa_out_of_memory();
    return memory;
}

static uintptr_t refill_aside(uintptr_t size, uintptr_t kind) {
    return (uintptr_t)with_heap(allocate_many, size, (int)kind, REFILL_BYTES);
}

static uintptr_t allocate_aside(uintptr_t size, uintptr_t kind) {
    return (uintptr_t)with_heap(GC_generic_malloc, size, (int)kind, size);
}

static uintptr_t count_aside(uintptr_t size, uintptr_t unused) {
    (void)unused;
    lexa_fork fork;
    lexa_lock_heap(&fork);
    lexa_count_allocation(size);
    lexa_unlock_heap(&fork);
    return 0;
}

/* The collector finds the caller's registers where the switch made this function save them. */
__attribute__((noinline)) static void *aside(uintptr_t (*function)(uintptr_t, uintptr_t),
                                             size_t size, int kind) {
    void *result = (void *)trek_jump_aside(function, size, (uintptr_t)kind);
    /* Collections count towards a sweep, which is done here so that it takes in this stack. */
    if (LEXA_TREK->cache.sweeps.countdown < 0) trek_sweep();
    return result;
}

lexa_word *lexa_refill(size_t size_class) {
    return aside(refill_aside, size_class * PAIR, lexa_block_kind);
}

lexa_word *lexa_allocate_large(size_t words) {
    if (words > PTRDIFF_MAX / 2 / sizeof(lexa_word)) lexa_out_of_memory();
    return aside(allocate_aside, words * sizeof(lexa_word), GC_I_NORMAL);
}

char *lexa_allocate_bytes(size_t length) {
    if (length > PTRDIFF_MAX / 2) lexa_out_of_memory();
    /* Scanning a few words of text costs less than the lock. */
    if (length < 4 * PAIR) return (char *)lexa_allocate(length / sizeof(lexa_word) + 1);
    return aside(allocate_aside, length, GC_I_PTRFREE);
}

void *lexa_allocate_large_aligned(size_t bytes) {
    return lexa_allocate_large(
        (bytes > MOST_SMALL_BYTES ? bytes : MOST_SMALL_BYTES) / sizeof(lexa_word) + 1);
}

lexa_token *lexa_refill_tokens(void) {
    return aside(refill_aside, LEXA_TOKEN_SIZE, lexa_token_kind);
}

void lexa_count_bytes(size_t bytes) { aside(count_aside, bytes, 0); }

void *lexa_grow_list(void *items, size_t *capacity, size_t item_size) {
    *capacity = *capacity ? 2 * *capacity : 16;
    items = realloc(items, *capacity * item_size);
    if (!items) lexa_out_of_memory();
    return items;
}

static bool is_continuation(uintptr_t address) {
    const lexa_token *token = GC_base((void *)address);
    if (!token) return false;
    if (GC_get_kind_and_size(token, NULL) == lexa_token_kind)
        return token->segment && address % LEXA_TOKEN_SIZE;
    return (uintptr_t)token == address && address % LEXA_TOKEN_SIZE == 0 &&
           lexa_may_be_image(token);
}

static uintptr_t is_continuation_aside(uintptr_t address, uintptr_t unused) {
    (void)unused;
    lexa_fork fork;
    lexa_lock_heap(&fork);
    bool is = is_continuation(address);
    lexa_unlock_heap(&fork);
    return is;
}

void lexa_check_continuation(lexa_word k, lexa_where where) {
    if (!aside(is_continuation_aside, (size_t)k, 0)) lexa_fail(where, LEXA_NO_CONTINUATION);
}
