/* The variables of a region that can be copied.
 *
 * A region's own value is a vector of pages with a slot for each. A shot copies a page when it
 * first writes to it, and from then on writes in place.
 */
#include "image.h"

typedef struct {
    lexa_word region;
    size_t page, slot;
} variable;

/* Copies give the same slot to different variables. The region's first slot counts the others. */
typedef struct {
    const variable *variable;
    lexa_word value;
} slot;

enum { SLOTS = LEXA_PAGE_WORDS * sizeof(lexa_word) / sizeof(slot) };

typedef struct {
    lexa_pages **pages;
    uint64_t owner;
} region;

TREK_INLINE region region_at(trek_segment *segment, trek_entry *entry) {
    uint64_t *owner = &lexa_thawed_of(segment)->owner;
    if (TREK_UNLIKELY(!*owner)) *owner = trek_inline_label_make(segment);
    return (region){(lexa_pages **)&entry->value, *owner};
}

/* The innermost copy of the region. */
TREK_INLINE trek_segment *find(lexa_word label, trek_entry **entry, const char *what, bool strict,
                               lexa_where where) {
    trek_segment *segment = lexa_current();
    if (trek_label_find(segment, (trek_label)label, entry)) return segment;
    segment = lexa_translate(label, what, strict, where).segment;
    *entry = lexa_entry_of(segment, label);
    if (!*entry || !((*entry)->depth & LEXA_VARIABLE_BIT))
        lexa_failf(where, "this value is not a %s", what);
    return segment;
}

TREK_INLINE slot *slot_in(lexa_pages *page, const variable *wanted) {
    return (slot *)page->words + wanted->slot;
}

/* The variable's page in the innermost copy that has it: another may have been made before it. */
TREK_INLINE lexa_pages *page_of(const variable *wanted, region *home, bool strict,
                                lexa_where where) {
    trek_entry *entry;
    trek_segment *segment = find(wanted->region, &entry, "variable", strict, where);
    for (;;) {
        *home = region_at(segment, entry);
        lexa_pages *page = lexa_page_find(*home->pages, wanted->page);
        if (TREK_LIKELY(page && slot_in(page, wanted)->variable == wanted)) return page;
        segment = lexa_holder(lexa_parent_to_search(segment, wanted->region), wanted->region, true);
        if (!segment) lexa_fail_inactive(where, "variable");
        entry = lexa_entry_of(segment, wanted->region);
    }
}

lexa_word lexa_region_declare(lexa_word label, lexa_word value, bool strict, lexa_where where) {
    trek_entry *entry;
    trek_segment *segment = find(label, &entry, "region", strict, where);
    region home = region_at(segment, entry);
    size_t number = (size_t)++((slot *)lexa_page_write(home.pages, 0, home.owner))->value;
    variable *made = (variable *)lexa_allocate(sizeof(variable) / sizeof(lexa_word));
    *made = (variable){label, number / SLOTS, number % SLOTS};
    ((slot *)lexa_page_write(home.pages, made->page, home.owner))[made->slot] = (slot){made, value};
    return (lexa_word)made;
}

lexa_word lexa_region_read(lexa_word reference, bool strict, lexa_where where) {
    const variable *wanted = (const variable *)reference;
    region home;
    return slot_in(page_of(wanted, &home, strict, where), wanted)->value;
}

void lexa_region_write(lexa_word reference, lexa_word value, bool strict, lexa_where where) {
    const variable *wanted = (const variable *)reference;
    region home;
    lexa_pages *page = page_of(wanted, &home, strict, where);
    bool is_owned = page->owner == home.owner;
    lexa_word *words =
        is_owned ? page->words : lexa_page_write(home.pages, wanted->page, home.owner);
    ((slot *)words)[wanted->slot].value = value;
}
