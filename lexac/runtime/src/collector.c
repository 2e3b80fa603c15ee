/* Tells stock Boehm about segments, and decides when it collects.
 *
 * Running chains are roots. A suspended chain is marked through its token, and is freed when its
 * token is not. Only the live part of a stack is scanned.
 */
#include "runtime.h"

#include <gc/gc.h>
#include <gc/gc_mark.h>
#include <stdlib.h>
#include <string.h>

enum {
    /* For each thread. A cycle this short keeps a small program's heap in the processor's cache. */
    LEAST_CYCLE = 1 << 20,
    /* So many new stacks end a cycle too: a dropped continuation is a token that holds pages. */
    LEAST_STACKS = 512,
    /* Visiting a stack takes about as long as scanning this many bytes. */
    STACK_COST = 1 << 10,
    /* How overdue a collection may get while some thread is slow to stop. */
    MOST_OVERDUE = 64 << 20,
};

int lexa_block_kind, lexa_token_kind;

static bool is_stressed;
static size_t allocated, cycle, postponed;
static size_t stacks_before, frames_scanned, threads = 1;
/* Suspended chains that nothing refers to, linked by `next_free`. */
static trek_segment *dropped;

/* The word ranges of a stopped segment that can hold a value: its saved registers and its frames,
 * but not the red zone between them, which is full of stale ones. */
typedef struct {
    void **start, **end;
} range;

static range registers_of(const trek_segment *segment) {
    return (range){(void **)segment->sp, (void **)(segment->sp + TREK_CONTEXT_REGISTERS)};
}

static range frames_of(const trek_segment *segment) {
    frames_scanned += segment->top - segment->sp;
    return (range){(void **)(segment->sp + TREK_CONTEXT_SIZE), (void **)segment->top};
}

/* Stacks lie among the heap's mappings, and hold addresses of each other. Boehm would take those for
 * false pointers, and its hashed black list would come to cover every free block. */
static bool is_in_heap(const void *word) {
    return word >= GC_least_plausible_heap_addr && word <= GC_greatest_plausible_heap_addr &&
           GC_is_heap_ptr(word);
}

static void push(range words) {
    for (void **word = words.start; word < words.end; word++)
        if (is_in_heap(*word)) GC_push_all_eager(word, word + 1);
}

/* A fork's chain leads to the previous fork's, and at last to a thread's own stack. */
static void push_fork(const lexa_fork *fork) {
    trek_segment *segment = fork->segment;
    if (fork->sp) {
        push((range){(void **)fork->sp, (void **)segment->top});
        segment = segment->parent;
    }
    const trek_segment *covered = fork->outer ? fork->outer->segment : NULL;
    for (; segment->parent && segment != covered; segment = segment->parent) {
        push(registers_of(segment));
        push(frames_of(segment));
    }
}

static void GC_CALLBACK push_running_chains(void) {
    for (lexa_mutator *mutator = lexa_mutators; mutator; mutator = mutator->next)
        for (lexa_fork *fork = mutator->forks; fork; fork = fork->outer) push_fork(fork);
}

static bool owns(const lexa_token *token, const trek_segment *segment) {
    return ((segment->owner - 1) & -LEXA_TOKEN_SIZE) == (uintptr_t)token;
}

static bool is_suspended(const trek_segment *segment) {
    return !segment->parent && segment->kind >= TREK_KIND_BARE_ONESHOT;
}

static struct GC_ms_entry *mark(range words, struct GC_ms_entry *top, struct GC_ms_entry *limit) {
    for (void **word = words.start; word < words.end; word++)
        if (is_in_heap(*word)) top = GC_mark_and_push(*word, top, limit, word);
    return top;
}

/* Boehm also calls this for a token that is free, and so has no segment. */
static struct GC_ms_entry *mark_token(GC_word *address, struct GC_ms_entry *top,
                                      struct GC_ms_entry *limit, GC_word env) {
    (void)env;
    const lexa_token *token = (const lexa_token *)address;
    const trek_segment *outermost = token->segment;
    if (!outermost || !owns(token, outermost) || !is_suspended(outermost)) return top;
    for (const trek_segment *segment = outermost->leaf; segment; segment = segment->parent)
        top = mark(frames_of(segment), mark(registers_of(segment), top, limit), limit);
    return top;
}

static void sweep_tokens(lexa_mutator *mutator) {
    size_t kept = 0;
    for (size_t index = 0; index < mutator->token_count; index++) {
        lexa_token *token = mutator->tokens[index];
        trek_segment *segment = token->segment;
        if (!owns(token, segment)) continue;
        if (GC_is_marked(token)) {
            token->place = kept;
            mutator->tokens[kept++] = token;
            continue;
        }
        segment->owner = 0;
        if (is_suspended(segment)) {
            segment->next_free = dropped;
            dropped = segment;
        }
    }
    mutator->token_count = kept;
}

/* Mark bits can be read only here: afterwards, an empty block has gone. */
static void GC_CALLBACK on_event(GC_EventType event) {
    if (event != GC_EVENT_MARK_END) return;
    for (lexa_mutator *mutator = lexa_mutators; mutator; mutator = mutator->next)
        sweep_tokens(mutator);
}

void lexa_start_collector(bool scans_statics) {
    const char *stress = getenv("LEXA_GC_STRESS");
    is_stressed = stress && strcmp(stress, "1") == 0;
    cycle = is_stressed ? 0 : LEAST_CYCLE;

    lexa_start_boehm(scans_statics);
    GC_set_push_other_roots(push_running_chains);
    GC_set_on_collection_event(on_event);
    /* Boehm's own kind keeps a block's last word as padding, which would double a list node. */
    lexa_block_kind = (int)GC_new_kind(GC_new_free_list(), GC_DS_LENGTH, 1, 1);
    lexa_token_kind =
        (int)GC_new_kind(GC_new_free_list(), GC_MAKE_PROC(GC_new_proc(mark_token), 0), 0, 1);
}

static size_t larger(size_t a, size_t b) { return a > b ? a : b; }

static void collect_stopped(void) {
    size_t busy = 0;
    for (lexa_mutator *mutator = lexa_mutators; mutator; mutator = mutator->next) {
        busy += mutator->has_allocated;
        mutator->has_allocated = false;
        /* Nothing marks the free lists, so they go back to Boehm. */
        memset(mutator->thread->free, 0, sizeof mutator->thread->free);
        memset(mutator->thread->measured, 0, sizeof mutator->thread->measured);
        mutator->free_tokens = NULL;
    }
    threads = larger(busy, 1);
    frames_scanned = 0;
    lexa_run_boehm();
    lexa_start_world();
    while (dropped) {
        trek_segment *outermost = dropped;
        dropped = outermost->next_free;
        trek_segment_drop(outermost);
    }

    stacks_before = trek_live_stacks();
    size_t live = GC_get_heap_size() - GC_get_free_bytes();
    live += frames_scanned + stacks_before * STACK_COST;
    /* Even under stress the cycle grows with what is live, so that the time stays linear. */
    cycle = is_stressed ? live / 64 : larger(live, threads * LEAST_CYCLE);
    allocated = postponed = 0;
}

void lexa_collect(void) {
    lexa_stop_world(true);
    collect_stopped();
}

void lexa_count_allocation(size_t bytes) {
    lexa_this_mutator.has_allocated = true;
    size_t due = allocated += bytes + lexa_this_mutator.captured;
    if (lexa_this_mutator.captured) {
        lexa_this_mutator.captured = 0;
        size_t stacks = trek_live_stacks();
        size_t allowed = larger(stacks_before, threads * LEAST_STACKS);
        if (stacks > stacks_before) due += (stacks - stacks_before) * (cycle / allowed + 1);
    }
    if (due <= cycle + postponed) return;
    if (lexa_stop_world(due > cycle + MOST_OVERDUE)) collect_stopped();
    else postponed = due;
}
