/* The primitives on lists, vectors and strings that loop. */
#include "runtime.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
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

static size_t as_length(lexa_word length, lexa_where where) {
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
    lexa_word *items = lexa_allocate(as_length(length, where));
    for (lexa_word index = 0; item && index < length; index++) items[index] = item;
    *array = (lexa_vector){length, (lexa_word)items, length, 0};
    return (lexa_word)array;
}

static const char *as_string(lexa_word text, lexa_where where) {
    if (!lexa_is_address(text)) lexa_fail(where, "this value is not a string");
    return (const char *)text;
}

static char *new_string(size_t length) {
    char *text = lexa_allocate_bytes(length + 1);
    text[length] = '\0';
    return text;
}

LEXA_PRIMITIVE1(strPrint, text) {
    (void)fputs(as_string(text, where), stdout);
    return 0;
}

LEXA_PRIMITIVE2(stringMake, c, length) {
    size_t count = as_length(length, where);
    return (lexa_word)memset(new_string(count), (int)c, count);
}

LEXA_PRIMITIVE1(stringLen, text) {
    return (lexa_word)strlen(as_string(text, where));
}

/* Fails unless the string reaches `index`. */
static void check_index(lexa_word text, lexa_word index, lexa_where where) {
    size_t slot = (uintptr_t)text * UINT64_C(0x9e3779b97f4a7c15) >> 32 & (LEXA_MEASURED_STRINGS - 1);
    __typeof__(lexa_this_thread.measured[0]) *known = &lexa_this_thread.measured[slot];
    if (text && known->string == text && (uintptr_t)index <= (uintptr_t)known->length) return;
    lexa_word length = lexa_stringLen(text, where);
    if ((uintptr_t)index > (uintptr_t)length) lexa_fail_index(where, index, length);
    known->string = text;
    known->length = length;
}

/* The terminating NUL can be read, as in C. */
LEXA_PRIMITIVE2(stringCharAt, text, index) {
    check_index(text, index, where);
    return ((const unsigned char *)text)[index];
}

LEXA_PRIMITIVE3(stringSubStr, text, from, to) {
    if (to <= from) return (lexa_word)new_string(0);
    check_index(text, from < 0 ? from : to, where);
    size_t length = (size_t)(to - from);
    return (lexa_word)memcpy(new_string(length), (const char *)text + from, length);
}

LEXA_PRIMITIVE2(strConcat, front, back) {
    size_t front_length = strlen(as_string(front, where));
    size_t back_length = strlen(as_string(back, where));
    char *text = new_string(front_length + back_length);
    memcpy(text, (const char *)front, front_length);
    memcpy(text + front_length, (const char *)back, back_length);
    return (lexa_word)text;
}

LEXA_PRIMITIVE2(strcmp, a, b) {
    int order = strcmp(as_string(a, where), as_string(b, where));
    return (order > 0) - (order < 0);
}
