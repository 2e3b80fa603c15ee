/* The variables of a region that can be copied.
 *
 * Their values are in a persistent tree whose root is on the stack, so copying the stack copies
 * them all. A variable's number spells its path from the root, lowest bit first.
 */
#include "runtime.h"

typedef struct {
    lexa_word region, number;
} variable;

typedef struct node {
    const variable *owner;
    lexa_word value;
    const struct node *children[2];
} node;

typedef struct {
    lexa_word count;
    const node *root;
} region;

_Static_assert(sizeof(region) == LEXA_REGION_WORDS * sizeof(lexa_word), "lexac reserves this much");

static const node *find(const node *tree, lexa_word number) {
    for (; tree && number > 1; number /= 2) tree = tree->children[number % 2];
    return tree;
}

static const node *with_value(const node *tree, lexa_word number, const variable *owner,
                              lexa_word value) {
    node *copy = (node *)lexa_allocate(sizeof(node) / sizeof(lexa_word));
    if (tree) *copy = *tree;
    if (number > 1) {
        const node **child = &copy->children[number % 2];
        *child = with_value(*child, number / 2, owner, value);
    } else {
        copy->owner = owner;
        copy->value = value;
    }
    return copy;
}

/* The innermost copy of the variable's region that has it: another may have been made before it. */
static region *holder(const variable *wanted, bool strict, lexa_where where) {
    trek_translation place = lexa_translate(wanted->region, "variable", strict, where);
    while (place.segment) {
        region *copy = (region *)place.address;
        const node *found = find(copy->root, wanted->number);
        if (found && found->owner == wanted) return copy;
        if (!place.segment->parent || place.segment->hooks & TREK_FORK) break;
        place = trek_label_translate(place.segment->parent, (trek_label)wanted->region, true);
    }
    lexa_fail_inactive(where, "variable");
}

lexa_word lexa_region_declare(lexa_word label, lexa_word value, bool strict, lexa_where where) {
    region *home = (region *)lexa_translate(label, "region", strict, where).address;
    variable *made = (variable *)lexa_allocate(sizeof(variable) / sizeof(lexa_word));
    *made = (variable){label, ++home->count};
    home->root = with_value(home->root, made->number, made, value);
    return (lexa_word)made;
}

lexa_word lexa_region_read(lexa_word reference, bool strict, lexa_where where) {
    const variable *wanted = (const variable *)reference;
    return find(holder(wanted, strict, where)->root, wanted->number)->value;
}

void lexa_region_write(lexa_word reference, lexa_word value, bool strict, lexa_where where) {
    const variable *wanted = (const variable *)reference;
    region *home = holder(wanted, strict, where);
    home->root = with_value(home->root, wanted->number, wanted, value);
}
