// The tree generator of generator.c, on trek::generator.
#include "tree.h"
#include <stacktrek.hpp>

static void walk(const tree *node, trek::generator<long>::yielder &yield) {
    if (!node) return;
    walk(node->left, yield);
    yield(node->value);
    walk(node->right, yield);
}

int main(int argc, char **argv) { // NOLINT(bugprone-exception-escape)
    expect_arguments(argc, argv, 1, "HEIGHT");
    const tree *root = make_tree(number(argv[1]));
    long total = 0;
    for (long item : trek::generator<long>([=](auto &yield) { walk(root, yield); })) total += item;
    printf("%ld\n", total);
}
