// Adds up a complete binary tree, pulling its values in order from a generator.
#include "tree.h"
#include <stacktrek.h>

enum { YIELD };

typedef struct {
    const tree *root;
    trek_cont next;
    long item;
} generator;

static void walk(const tree *node, trek_handler consumer) {
    if (!node) return;
    walk(node->left, consumer);
    RAISE(consumer, YIELD, node->value);
    walk(node->right, consumer);
}

static trek_word produce(void *env, trek_handler consumer) {
    walk(((generator *)env)->root, consumer);
    return 0;
}

static trek_word on_yield(void *env, trek_word item, trek_cont k) {
    generator *values = env;
    values->next = k;
    values->item = item;
    return 1;
}

int main(int argc, char **argv) {
    expect_arguments(argc, argv, 1, "HEIGHT");
    generator values = {.root = make_tree(number(argv[1]))};
    long total = 0;
    trek_word more = HANDLE(produce, &values, TREK_ONESHOT(on_yield));
    for (; more; more = RESUME_FINAL(values.next, 0)) total += values.item;
    printf("%ld\n", total);
}
