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
    /* Captured frames of this size are counted at once. */
    LARGE_CAPTURE = 256 << 10,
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
    return (void *)trek_jump_aside(function, size, (uintptr_t)kind);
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

static void remember(lexa_mutator *self, lexa_token *token) {
    if (self->token_count == self->token_capacity) {
        self->token_capacity = self->token_capacity ? 2 * self->token_capacity : 1024;
        lexa_token **tokens = realloc(self->tokens, self->token_capacity * sizeof(lexa_token *));
        if (!tokens) lexa_out_of_memory();
        self->tokens = tokens;
    }
    token->place = self->token_count;
    self->tokens[self->token_count++] = token;
}

/* A segment that has worn out its token gives the new one the old one's place in the list. */
static bool replace(lexa_mutator *self, const trek_segment *segment, lexa_token *token) {
    if (!segment->owner) return false;
    const lexa_token *old = (const lexa_token *)(segment->owner - LEXA_TOKEN_SIZE);
    if (old->place >= self->token_count || self->tokens[old->place] != old) return false;
    token->place = old->place;
    self->tokens[old->place] = token;
    return true;
}

lexa_word lexa_new_token(trek_segment *segment) {
    lexa_mutator *self = &lexa_this_mutator;
    if (!segment->owner) {
        /* How much a capture of several segments holds is not known, so the collector looks. */
        const trek_thread *thread = trek_thread_get();
        bool is_unknown = segment != thread->current && !thread->cache.free;
        self->captured += thread->current->top - (uintptr_t)&self;
        if (is_unknown || self->captured > LARGE_CAPTURE) aside(count_aside, 0, 0);
    }
    lexa_token *token = self->free_tokens;
    if (!token) token = aside(refill_aside, LEXA_TOKEN_SIZE, lexa_token_kind);
    self->free_tokens = (lexa_token *)token->link;
    *token = (lexa_token){0, segment, 0};
    if (!replace(self, segment, token)) remember(self, token);
    segment->owner = (uintptr_t)token + 1;
    return (lexa_word)segment->owner;
}

static uintptr_t is_token_aside(uintptr_t address, uintptr_t unused) {
    (void)unused;
    lexa_fork fork;
    lexa_lock_heap(&fork);
    const lexa_token *token = GC_base((void *)address);
    bool is_token = token && GC_get_kind_and_size(token, NULL) == lexa_token_kind && token->segment;
    lexa_unlock_heap(&fork);
    return is_token;
}

void lexa_check_continuation(lexa_word k, lexa_where where) {
    if (!aside(is_token_aside, (size_t)k, 0)) lexa_fail(where, "this value is not a continuation");
}
