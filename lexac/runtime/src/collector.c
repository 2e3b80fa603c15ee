/* Decides when Boehm collects. */
#include "runtime.h"

#include <gc/gc.h>
#include <gc/gc_mark.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum {
    /* For each thread. A cycle this short keeps a small program's heap in the processor's cache. */
    LEAST_CYCLE = 1 << 20,
    /* A cycle is the geometric mean of this and what is live, if that is more than what is live.
     * That buys the most time with the spare memory (Kirisame, Shenoy and Panchekha, 2022). */
    BALANCE = 64 << 20,
    /* Boehm tells only how many heap blocks are in use, which says little of a small heap. So every
     * few collections, what is marked there is counted. */
    MOST_COUNTED = 8 << 20,
    COLLECTIONS_PER_COUNT = 8,
    /* A new stack counts as this much allocation: a dropped continuation holds its pages. */
    STACK_COST = 2 << 10,
    /* A collection counts as taking this many stacks, towards the next sweep of their pages. */
    SWEEP_COST = 8 << 10,
    /* How overdue a collection may get while some thread is slow to stop. */
    MOST_OVERDUE = 64 << 20,
};

bool lexa_is_collector_stressed;

static bool is_heap_full;
static size_t marked, recycled, collections;
static size_t allocated, cycle, postponed;
static size_t stacks_before;
/* Suspended chains that nothing refers to, linked by `next_free`. */
static trek_segment *dropped;

static void GC_CALLBACK count_marked(void *block, size_t bytes, void *unused) {
    (void)block, (void)unused;
    marked += bytes;
}

/* Mark bits can be read only here: afterwards, an empty block has gone. */
static void GC_CALLBACK on_event(GC_EventType event) {
    if (event != GC_EVENT_MARK_END) return;
    for (lexa_mutator *mutator = lexa_mutators; mutator; mutator = mutator->next)
        dropped = lexa_sweep_tokens(mutator, dropped);
    bool is_due = collections < COLLECTIONS_PER_COUNT || collections % COLLECTIONS_PER_COUNT == 0;
    if (is_due && marked < MOST_COUNTED) {
        marked = 0;
        GC_enumerate_reachable_objects_inner(count_marked, NULL);
    }
    collections++;
    recycled = 0;
    for (lexa_mutator *mutator = lexa_mutators; mutator; mutator = mutator->next) {
        lexa_forget_tokenless(mutator);
        recycled += lexa_recycle(mutator, !is_heap_full);
    }
}

void lexa_start_collector(bool scans_statics) {
    const char *stress = getenv("LEXA_GC_STRESS");
    lexa_is_collector_stressed = stress && strcmp(stress, "1") == 0;
    cycle = lexa_is_collector_stressed ? 0 : LEAST_CYCLE;

    lexa_start_boehm(scans_statics);
    lexa_start_marking();
    GC_set_on_collection_event(on_event);
}

static size_t larger(size_t a, size_t b) { return a > b ? a : b; }

static size_t cycle_for(size_t live, size_t threads) {
    /* Even under stress the cycle grows with what is live, so that the time stays linear. */
    if (lexa_is_collector_stressed) return live / 64;
    return larger(larger(live, (size_t)sqrt((double)live * BALANCE)), threads * LEAST_CYCLE);
}

static void collect_stopped(void) {
    size_t busy = 0;
    for (lexa_mutator *mutator = lexa_mutators; mutator; mutator = mutator->next) {
        busy += mutator->has_allocated;
        mutator->has_allocated = false;
        /* Nothing marks the free lists, so they go back to Boehm. */
        memset(mutator->thread->free, 0, sizeof mutator->thread->free);
        memset(&mutator->thread->measured, 0, sizeof mutator->thread->measured);
        mutator->free_tokens = NULL;
        if (mutator->original) {
            mutator->original->next_free = dropped;
            dropped = mutator->original;
        }
        mutator->original = NULL;
        mutator->original_image = NULL;
    }
    lexa_bytes_scanned = 0;
    lexa_run_boehm();
    lexa_start_world();
    while (dropped) {
        trek_segment *outermost = dropped;
        dropped = outermost->next_free;
        trek_segment_drop(outermost);
    }

    stacks_before = trek_live_stacks();
    if (marked >= MOST_COUNTED) marked = GC_get_heap_size() - GC_get_free_bytes() - recycled;
    cycle = cycle_for(marked + lexa_bytes_scanned, larger(busy, 1));
    allocated = postponed = 0;
    LEXA_TREK->cache.sweeps.countdown -= SWEEP_COST;
}

void lexa_collect(void) {
    lexa_stop_world(true);
    is_heap_full = true;
    collect_stopped();
    is_heap_full = false;
}

void lexa_count_allocation(size_t bytes) {
    lexa_this_mutator.has_allocated = true;
    allocated += bytes;
    size_t stacks = 0;
    if (lexa_this_mutator.captured) {
        stacks = trek_live_stacks();
        allocated += lexa_this_mutator.captured + lexa_pack_if_due(stacks);
        lexa_this_mutator.captured = 0;
    }
    size_t due = allocated + (larger(stacks, stacks_before) - stacks_before) * STACK_COST;
    if (due <= cycle + postponed) return;
    if (lexa_stop_world(due > cycle + MOST_OVERDUE)) collect_stopped();
    else postponed = due;
}
