#include "pages.h"

#include <string.h>

static size_t size_of_node(size_t bits) {
    return bits ? offsetof(lexa_pages, branches[LEXA_BRANCHES]) : sizeof(lexa_pages);
}

/* Makes the node in `place` the owner's. */
static lexa_pages *own(lexa_pages **place, size_t bits, uint64_t owner) {
    if (*place && (*place)->owner == owner) return *place;
    lexa_pages *node = (lexa_pages *)lexa_allocate(size_of_node(bits) / sizeof(lexa_word));
    if (*place) memcpy(node, *place, size_of_node(bits));
    node->owner = owner;
    node->bits = bits;
    return *place = node;
}

lexa_word *lexa_page_write(lexa_pages **tree, size_t number, uint64_t owner) {
    lexa_pages *node = own(tree, *tree ? (*tree)->bits : 0, owner);
    while (number >> node->bits) {
        lexa_pages *above = NULL;
        own(&above, node->bits + LEXA_BRANCH_BITS, owner)->branches[0] = node;
        node = *tree = above;
    }
    while (node->bits) {
        size_t bits = node->bits - LEXA_BRANCH_BITS;
        node = own(&node->branches[(number >> bits) % LEXA_BRANCHES], bits, owner);
    }
    return node->words;
}

void lexa_pages_truncate(lexa_pages **tree, size_t last, uint64_t owner) {
    while ((*tree)->bits && !(last >> ((*tree)->bits - LEXA_BRANCH_BITS)))
        *tree = (*tree)->branches[0];
    for (lexa_pages **place = tree; (*place)->bits;) {
        lexa_pages *node = own(place, (*place)->bits, owner);
        size_t kept = (last >> (node->bits - LEXA_BRANCH_BITS)) % LEXA_BRANCHES;
        for (size_t branch = kept + 1; branch < LEXA_BRANCHES; branch++)
            node->branches[branch] = NULL;
        place = &node->branches[kept];
    }
}
