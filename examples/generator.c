// A generator: a recursive walk, turned into an iterator that its caller pulls values from.
// Two of them merge two search trees in order, and stop early.
#include <stacktrek.h>
#include <stdbool.h>
#include <stdio.h>

enum { YIELD };

typedef struct {
    trek_cont rest; // null once the producer has returned
    trek_word item;
    const void *source;
} generator;

static trek_word on_yield(void *env, trek_word item, trek_cont rest) {
    ((generator *)env)->item = item;
    return (trek_word)rest;
}

// The producer gets the generator as its env, and returns 0.
static void generator_start(generator *g, trek_body producer, const void *source) {
    g->source = source;
    g->rest = (trek_cont)HANDLE(producer, g, TREK_ONESHOT(on_yield));
}

static void generator_advance(generator *g) { g->rest = (trek_cont)RESUME_FINAL(g->rest, 0); }

static void generator_close(generator *g) {
    if (g->rest) trek_discard(g->rest);
    g->rest = NULL;
}

typedef struct tree {
    const struct tree *left;
    int key;
    const struct tree *right;
} tree;

static void walk(const tree *node, trek_handler out) {
    if (!node) return;
    walk(node->left, out);
    RAISE(out, YIELD, node->key);
    walk(node->right, out);
}

static trek_word keys_in_order(void *env, trek_handler out) {
    walk(((generator *)env)->source, out);
    return 0;
}

#define NODE(left, key, right) (&(const tree){left, key, right})
#define LEAF(key) NODE(NULL, key, NULL)

int main(void) {
    const tree *primes = NODE(NODE(LEAF(2), 3, LEAF(5)), 7, NODE(LEAF(11), 13, LEAF(17)));
    const tree *squares = NODE(LEAF(1), 4, NODE(LEAF(9), 16, LEAF(25)));
    generator a;
    generator b;
    generator_start(&a, keys_in_order, primes);
    generator_start(&b, keys_in_order, squares);

    printf("The 8 smallest keys of two trees:");
    for (int taken = 0; taken < 8 && (a.rest || b.rest); taken++) {
        bool a_is_next = a.rest && (!b.rest || a.item <= b.item);
        generator *next = a_is_next ? &a : &b;
        printf(" %ld", (long)next->item);
        generator_advance(next);
    }
    printf("\n");
    generator_close(&a);
    generator_close(&b);
}
