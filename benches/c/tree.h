// The tree that the generator benchmarks walk.
#ifndef TREE_H
#define TREE_H

#include "bench.h"

typedef struct tree {
    long value;
    const struct tree *left, *right;
} tree;

// Both children are the same node, so the tree takes `height` nodes.
static inline const tree *make_tree(long height) {
    const tree *child = NULL;
    for (long value = 1; value <= height; value++) {
        tree *node = (tree *)allocate(1, sizeof *node);
        node->value = value;
        node->left = node->right = child;
        child = node;
    }
    return child;
}

#endif
