/* A vector of pages on the heap, as a wide tree that copies can share.
 *
 * Each node has an *owner*. A write by that owner is in place; any other copies the node first, so
 * whoever shares a tree only has to stop using its owner.
 */
#ifndef LEXA_PAGES_H
#define LEXA_PAGES_H

#include "runtime.h"

enum { LEXA_PAGE_WORDS = 24, LEXA_BRANCH_BITS = 4, LEXA_BRANCHES = 1 << LEXA_BRANCH_BITS };

typedef struct lexa_pages {
    uint64_t owner;
    /* The bits of a page's number that are chosen here and below: 0 in a page. */
    size_t bits;
    union {
        struct lexa_pages *branches[LEXA_BRANCHES];
        lexa_word words[LEXA_PAGE_WORDS];
    };
} lexa_pages;

/* Null if it has never been written. */
TREK_INLINE lexa_pages *lexa_page_find(lexa_pages *tree, size_t number) {
    if (!tree || number >> tree->bits) return NULL;
    for (size_t bits = tree->bits; bits && tree;) {
        bits -= LEXA_BRANCH_BITS;
        tree = tree->branches[(number >> bits) % LEXA_BRANCHES];
    }
    return tree;
}

/* These may collect, and change `*tree`. A new page is zeroed. */
lexa_word *lexa_page_write(lexa_pages **tree, size_t number, uint64_t owner);
/* Lets go of the pages after `last`, which has been written. */
void lexa_pages_truncate(lexa_pages **tree, size_t last, uint64_t owner);

#endif
