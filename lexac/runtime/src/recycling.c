/* The blocks of images, most of which die young.
 *
 * Boehm would sweep, clear and link each again, a few to a heap block. So a thread lists those that
 * it has used, and after marking takes the dead ones straight back.
 */
#include "runtime.h"

#include <gc/gc_mark.h>

/* A thread counts its recycled blocks, and so stops for a collection, after this many bytes. */
enum { BYTES_PER_COUNT = 32 << 10 };

static size_t size_of(size_t size_class) { return (size_class + 1) * LEXA_TOKEN_SIZE; }

static size_t spare_in(const lexa_recycler *recycler) {
    return recycler->count - (size_t)(recycler->used - recycler->blocks);
}

static void add(lexa_recycler *recycler, void *block) {
    if (recycler->count == recycler->capacity) {
        size_t used = recycler->count - spare_in(recycler), capacity = recycler->capacity;
        recycler->blocks = lexa_grow_list(recycler->blocks, &capacity, sizeof(void *));
        recycler->capacity = (uint32_t)capacity;
        recycler->used = recycler->blocks + used;
    }
    recycler->blocks[recycler->count++] = block;
}

/* Either way may collect, which changes the list. */
void lexa_restock(size_t size_class) {
    lexa_recycler *recycler = &lexa_this_mutator.recyclers[size_class];
    size_t batch = lexa_is_collector_stressed ? 1 : BYTES_PER_COUNT / size_of(size_class);
    if (spare_in(recycler)) {
        if (batch > spare_in(recycler)) batch = spare_in(recycler);
        lexa_count_bytes(batch * size_of(size_class));
    } else {
        lexa_word *list = lexa_refill(size_of(size_class) / (2 * sizeof(lexa_word)));
        for (batch = 0; list; list = LEXA_WORDS(list[0]), batch++) add(recycler, list);
    }
    recycler->counted = recycler->used + (batch < spare_in(recycler) ? batch : spare_in(recycler));
}

size_t lexa_recycle(lexa_mutator *mutator, bool keeps) {
    size_t bytes = 0;
    for (size_t size_class = 0; size_class < LEXA_IMAGE_CLASSES; size_class++) {
        lexa_recycler *recycler = &mutator->recyclers[size_class];
        uint32_t kept = 0;
        /* Those that it has not needed in this cycle go back to Boehm, as do those that live on. */
        for (void **block = recycler->blocks; keeps && block != recycler->used; block++) {
            if (GC_is_marked(*block)) continue;
            GC_set_mark_bit(*block);
            recycler->blocks[kept++] = *block;
        }
        recycler->used = recycler->counted = recycler->blocks;
        recycler->count = kept;
        bytes += kept * size_of(size_class);
    }
    return bytes;
}
