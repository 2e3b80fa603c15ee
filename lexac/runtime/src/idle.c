/* Packs the one-shot continuations that are idle, once there are many stacks.
 *
 * Each thread lists the segments that it has given tokens to, or has woken. A pass over the lists
 * packs those that have not run since the pass before, oldest first.
 */
#include "runtime.h"

enum {
    /* So many stacks are never packed. The limit grows with each continuation that is needed again
     * soon or cannot move, and stays under what Linux can map without MADV_GUARD_INSTALL. */
    LEAST_LIMIT = 4 << 10,
    MOST_LIMIT = 20 << 10,
    /* A pass comes when the stacks have grown by this fraction of the limit. */
    PASSES_PER_LIMIT = 4,
    /* Frames that cannot move come back by system calls, so after this often they stay. */
    MOST_RETURNS = 3,
    /* The stacks are counted after this many wakes, as a program need not allocate between them. */
    WAKES_PER_LOOK = 64,
};

static atomic_size_t limit = LEAST_LIMIT, packed;
/* Since the last pass. */
static size_t fewest_stacks;

void lexa_watch_for_idleness(lexa_token *token) {
    if (token->idleness.is_listed) return;
    lexa_mutator *self = &lexa_this_mutator;
    if (self->watched_count == self->watched_capacity)
        self->watched =
            lexa_grow_list(self->watched, &self->watched_capacity, sizeof(trek_segment *));
    self->watched[self->watched_count++] = token->segment;
    token->idleness.is_listed = true;
}

void lexa_forget_tokenless(lexa_mutator *mutator) {
    size_t kept = 0;
    for (size_t index = 0; index < mutator->watched_count; index++)
        if (mutator->watched[index]->owner) mutator->watched[kept++] = mutator->watched[index];
    mutator->watched_count = kept;
}

typedef struct {
    size_t stacks, bytes;
} savings;

static bool raise_limit(void) {
    if (atomic_load_explicit(&limit, memory_order_relaxed) >= MOST_LIMIT) return false;
    atomic_fetch_add_explicit(&limit, 1, memory_order_relaxed);
    return true;
}

/* False if a later pass should look at the chain again. */
static bool pack(trek_segment *outermost, lexa_idleness *idleness, savings *saved) {
    if (outermost->hooks & TREK_PACKED) return true;
    bool can_move = trek_segment_can_move(outermost);
    if (!can_move && !lexa_is_stressed) {
        if (idleness->returns >= MOST_RETURNS) return true;
        if (raise_limit()) return false;
    }
    for (const trek_segment *segment = outermost->leaf; segment; segment = segment->parent) {
        saved->stacks++;
        saved->bytes += LEXA_HEADER_COST + segment->top - segment->sp;
    }
    trek_segment_pack(outermost, can_move);
    outermost->owner |= LEXA_OWNER_IS_PACKED;
    idleness->packed_after = atomic_fetch_add_explicit(&packed, 1, memory_order_relaxed);
    return true;
}

static void pass_over(lexa_mutator *mutator, size_t excess, savings *saved) {
    size_t kept = 0;
    for (size_t index = 0; index < mutator->watched_count; index++) {
        trek_segment *segment = mutator->watched[index];
        lexa_token *token = lexa_token_of(segment);
        if (!token || !token->idleness.is_listed) continue;
        lexa_idleness *idleness = &token->idleness;
        bool is_idle = idleness->seen == segment->owner || lexa_is_stressed;
        idleness->seen = segment->owner;
        bool is_due = is_idle && saved->stacks < excess && lexa_is_suspended(segment);
        if (is_due && pack(segment, idleness, saved)) idleness->is_listed = false;
        else mutator->watched[kept++] = segment;
    }
    mutator->watched_count = kept;
}

size_t lexa_pack_if_due(size_t stacks) {
    size_t most = lexa_is_stressed ? 0 : atomic_load_explicit(&limit, memory_order_relaxed);
    if (stacks < fewest_stacks) fewest_stacks = stacks;
    size_t due = (fewest_stacks > most ? fewest_stacks : most) + most / PASSES_PER_LIMIT;
    if (stacks < due || !lexa_stop_world(stacks > due + MOST_LIMIT / PASSES_PER_LIMIT)) return 0;
    savings saved = {0, 0};
    for (lexa_mutator *mutator = lexa_mutators; mutator; mutator = mutator->next)
        pass_over(mutator, stacks - most, &saved);
    lexa_start_world();
    fewest_stacks = trek_live_stacks();
    return saved.bytes;
}

void lexa_wake(lexa_word k, lexa_where where) {
    lexa_token *token = (lexa_token *)(k & -LEXA_TOKEN_SIZE);
    trek_segment *segment = token->segment;
    if (segment->owner != ((uintptr_t)k | LEXA_OWNER_IS_PACKED))
        lexa_fail(where, LEXA_ALREADY_USED_UP);
    if (++lexa_this_mutator.wakes % WAKES_PER_LOOK == 0) {
        lexa_this_mutator.captured++;
        lexa_count_bytes(0);
    }
    segment->owner = (uintptr_t)k;
    lexa_idleness *idleness = &token->idleness;
    size_t since = atomic_load_explicit(&packed, memory_order_relaxed) - idleness->packed_after;
    /* A single visit to each says nothing of whether they are in use. */
    bool is_regretted = idleness->returns && since < MOST_LIMIT - LEAST_LIMIT;
    if (idleness->returns < MOST_RETURNS) idleness->returns++;
    if (is_regretted) raise_limit();
    lexa_watch_for_idleness(token);
}
