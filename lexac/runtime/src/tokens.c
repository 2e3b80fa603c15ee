/* The tokens of one-shot continuations, and the lists of them that the collector goes through. */
#include "runtime.h"

#include <gc/gc_mark.h>

enum {
    /* Captured frames of this size are counted at once. */
    LARGE_CAPTURE = 256 << 10,
};

_Static_assert(sizeof(lexa_token) <= LEXA_TOKEN_SIZE, "a continuation points into its token");

static void remember(lexa_mutator *self, lexa_token *token) {
    if (self->token_count == self->token_capacity)
        self->tokens = lexa_grow_list(self->tokens, &self->token_capacity, sizeof(lexa_token *));
    token->place = self->token_count;
    self->tokens[self->token_count++] = token;
}

/* A segment that has worn out its token gives the new one the old one's place in the list. */
static bool replace(lexa_mutator *self, const lexa_token *old, lexa_token *token) {
    if (old->place >= self->token_count || self->tokens[old->place] != old) return false;
    token->place = old->place;
    self->tokens[old->place] = token;
    return true;
}

lexa_word lexa_new_token(trek_segment *segment) {
    lexa_mutator *self = &lexa_this_mutator;
    if (!segment->owner || lexa_is_stressed) {
        /* How much a capture of several segments holds is not known, so the collector looks. */
        const trek_thread *thread = LEXA_TREK;
        bool is_unknown = segment != thread->current && !thread->cache.free;
        self->captured += lexa_frames_end(thread->current) - (uintptr_t)&self;
        if (is_unknown || lexa_is_stressed || self->captured > LARGE_CAPTURE) lexa_count_bytes(0);
    }
    lexa_token *token = self->free_tokens ? self->free_tokens : lexa_refill_tokens();
    self->free_tokens = (lexa_token *)token->link;
    const lexa_token *old = lexa_token_of(segment);
    *token = (lexa_token){0, segment, 0, old ? old->idleness : (lexa_idleness){0}};
    if (!old || !replace(self, old, token)) remember(self, token);
    /* Under stress every capture comes here, and packs those before it. */
    segment->owner = (uintptr_t)token + (lexa_is_stressed ? LEXA_TOKEN_SIZE - 1 : 1);
    lexa_watch_for_idleness(token);
    return (lexa_word)segment->owner;
}

/* Gives the chains that nothing refers to, linked by `next_free` and ending with `dropped`. */
trek_segment *lexa_sweep_tokens(lexa_mutator *mutator, trek_segment *dropped) {
    size_t kept = 0;
    for (size_t index = 0; index < mutator->token_count; index++) {
        lexa_token *token = mutator->tokens[index];
        trek_segment *segment = token->segment;
        if (lexa_token_of(segment) != token) continue;
        if (GC_is_marked(token)) {
            token->place = kept;
            mutator->tokens[kept++] = token;
            continue;
        }
        segment->owner = 0;
        if (lexa_is_suspended(segment)) {
            segment->next_free = dropped;
            dropped = segment;
        }
    }
    mutator->token_count = kept;
    return dropped;
}
