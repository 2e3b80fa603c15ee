/* The primitives on lists and vectors that loop. */
#include "runtime.h"

#include <inttypes.h>
#include <string.h>

enum { HEAD, TAIL };

LEXA_PRIMITIVE2(listRange, first, last) {
    if (last < first) return 0;
    lexa_word list = 0;
    for (; last != first; last--) list = lexa_listNode(last, list, where);
    return lexa_listNode(first, list, where);
}

LEXA_PRIMITIVE2(listAppend, front, back) {
    lexa_word list = back;
    for (lexa_word *link = &list; front; front = LEXA_WORDS(front)[TAIL]) {
        *link = lexa_listNode(LEXA_WORDS(front)[HEAD], back, where);
        link = &LEXA_WORDS(*link)[TAIL];
    }
    return list;
}

LEXA_PRIMITIVE1(listMax, list) {
    lexa_word most = 0;
    for (; list; list = LEXA_WORDS(list)[TAIL])
        if (LEXA_WORDS(list)[HEAD] > most) most = LEXA_WORDS(list)[HEAD];
    return most;
}

LEXA_PRIMITIVE1(listLen, list) {
    lexa_word length = 0;
    for (; list; list = LEXA_WORDS(list)[TAIL]) length++;
    return length;
}

LEXA_PRIMITIVE2(listAt, list, index) {
    lexa_word passed = 0;
    for (; list; list = LEXA_WORDS(list)[TAIL], passed++)
        if (passed == index) return LEXA_WORDS(list)[HEAD];
    lexa_fail_index(where, index, passed);
}

size_t lexa_as_length(lexa_word length, lexa_where where) {
    if (length < 0) lexa_failf(where, "the length %" PRIdPTR " is negative", length);
    return (size_t)length;
}

void lexa_grow(lexa_vector *vector) {
    size_t length = (size_t)vector->length;
    size_t capacity = length ? 2 * length : 4;
    lexa_word *items = lexa_allocate(capacity);
    const lexa_word *old = LEXA_WORDS(vector->items);
    size_t first = (size_t)vector->first;
    if (length) {
        memcpy(items, old + first, (length - first) * sizeof *items);
        memcpy(items + length - first, old, first * sizeof *items);
    }
    *vector = (lexa_vector){vector->length, (lexa_word)items, (lexa_word)capacity, 0};
}

LEXA_PRIMITIVE2(arrayMakeInit, length, item) {
    lexa_vector *array = (lexa_vector *)lexa_queueMake(where);
    lexa_word *items = lexa_allocate(lexa_as_length(length, where));
    for (lexa_word index = 0; item && index < length; index++) items[index] = item;
    *array = (lexa_vector){length, (lexa_word)items, length, 0};
    return (lexa_word)array;
}

/* The published compiler's runtime has this function, and a program may have its own. */
__attribute__((weak)) lexa_word safe_malloc(lexa_word bytes) {
    return (lexa_word)lexa_allocate(lexa_as_length(bytes, "safe_malloc") / sizeof(lexa_word) + 1);
}
