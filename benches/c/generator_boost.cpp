// The tree generator of generator.c, on Boost.Context's fibers.
#include "tree.h"
#include <boost/context/fiber.hpp>

using boost::context::fiber;

static void walk(const tree *node, fiber &consumer, long &item) {
    if (!node) return;
    walk(node->left, consumer, item);
    item = node->value;
    consumer = std::move(consumer).resume();
    walk(node->right, consumer, item);
}

int main(int argc, char **argv) {
    expect_arguments(argc, argv, 1, "HEIGHT");
    const tree *root = make_tree(number(argv[1]));
    long item = 0;
    long total = 0;
    fiber producer([&](fiber &&consumer) {
        walk(root, consumer, item);
        return std::move(consumer);
    });
    while ((producer = std::move(producer).resume())) total += item;
    printf("%ld\n", total);
}
