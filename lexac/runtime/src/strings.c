/* The primitives on strings. */
#include "runtime.h"

#include <float.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { LONG_STRING = 256, LONGEST_NUMBER = 32 };

const char *lexa_as_string(lexa_word text, lexa_where where) {
    if (!lexa_is_address(text)) lexa_fail(where, "this value is not a string");
    return (const char *)text;
}

static char *new_string(size_t length) {
    char *text = lexa_allocate_bytes(length + 1);
    text[length] = '\0';
    return text;
}

lexa_word lexa_copy_string(const char *bytes, size_t length) {
    char *text = new_string(length);
    return (lexa_word)(length ? memcpy(text, bytes, length) : text);
}

LEXA_PRIMITIVE1(strPrint, text) {
    (void)fputs(lexa_as_string(text, where), stdout);
    return 0;
}

LEXA_PRIMITIVE2(stringMake, c, length) {
    size_t count = lexa_as_length(length, where);
    return (lexa_word)memset(new_string(count), (int)c, count);
}

LEXA_PRIMITIVE1(stringLen, text) { return (lexa_word)strlen(lexa_as_string(text, where)); }

/* It is measured again unless it is known to reach `index`, as C may have made it longer. */
static lexa_word length_reaching(lexa_word text, lexa_word index, lexa_where where) {
    lexa_length *recent = lexa_recent_measure(text), *longest = lexa_this_thread.measured.longest;
    size_t slot = 0;
    if (recent->string != text) {
        while (slot < LEXA_MEASURED_STRINGS && longest[slot].string != text) slot++;
        if (slot < LEXA_MEASURED_STRINGS) *recent = longest[slot];
    }
    if (text && recent->string == text && (uintptr_t)index <= (uintptr_t)recent->length)
        return recent->length;
    *recent = (lexa_length){text, lexa_stringLen(text, where)};
    if (recent->length >= LONG_STRING)
        longest[lexa_this_thread.measured.next++ % LEXA_MEASURED_STRINGS] = *recent;
    return recent->length;
}

LEXA_PRIMITIVE1(measure, text) { return length_reaching(text, 0, where); }

void lexa_check_index(lexa_word text, lexa_word index, lexa_where where) {
    lexa_word length = length_reaching(text, index, where);
    if ((uintptr_t)index > (uintptr_t)length) lexa_fail_index(where, index, length);
}

LEXA_PRIMITIVE3(stringSubStr, text, from, to) {
    if (to <= from) return (lexa_word)new_string(0);
    lexa_check_index(text, from < 0 ? from : to, where);
    return lexa_copy_string((const char *)text + from, (size_t)(to - from));
}

LEXA_PRIMITIVE2(strConcat, front, back) {
    size_t front_length = strlen(lexa_as_string(front, where));
    size_t back_length = strlen(lexa_as_string(back, where));
    char *text = new_string(front_length + back_length);
    memcpy(text, (const char *)front, front_length);
    memcpy(text + front_length, (const char *)back, back_length);
    return (lexa_word)text;
}

LEXA_PRIMITIVE2(strcmp, a, b) {
    int order = strcmp(lexa_as_string(a, where), lexa_as_string(b, where));
    return (order > 0) - (order < 0);
}

LEXA_PRIMITIVE3(findPart, text, part, from) {
    lexa_check_index(text, from, where);
    const char *wanted = lexa_as_string(part, where);
    size_t left = (size_t)(lexa_measure(text, where) - from);
    const char *found = memmem((const char *)text + from, left, wanted, strlen(wanted));
    return found ? found - (const char *)text : -1;
}

/* FNV-1a. */
LEXA_PRIMITIVE1(hash, text) {
    uint64_t hash = UINT64_C(0xcbf29ce484222325);
    for (const char *next = lexa_as_string(text, where); *next; next++)
        hash = (hash ^ (unsigned char)*next) * UINT64_C(0x100000001b3);
    return (lexa_word)hash;
}

LEXA_PRIMITIVE1(formatInt, x) {
    char text[LONGEST_NUMBER];
    return lexa_copy_string(text, (size_t)snprintf(text, sizeof text, "%" PRIdPTR, x));
}

/* With the fewest digits, from 15, that give the number back. */
LEXA_PRIMITIVE1(formatFloat, x) {
    char text[LONGEST_NUMBER];
    int digits = DBL_DIG, length;
    do length = snprintf(text, sizeof text, "%.*g", digits, LEXA_NUMBER(x));
    while (digits++ < DBL_DECIMAL_DIG && strtod(text, NULL) != LEXA_NUMBER(x));
    return lexa_copy_string(text, (size_t)length);
}

LEXA_PRIMITIVE1(parseFloat, text) { return LEXA_BITS(strtod(lexa_as_string(text, where), NULL)); }

static lexa_word append(lexa_word word, const char *bytes, size_t count, lexa_where where) {
    lexa_vector *builder = lexa_as_vector(word, where);
    size_t length = (size_t)builder->length;
    if (length + count > (size_t)builder->capacity) {
        char *larger = lexa_allocate_bytes(2 * (length + count));
        if (length) memcpy(larger, (const char *)builder->items, length);
        builder->items = (lexa_word)larger;
        builder->capacity = (lexa_word)(2 * (length + count));
    }
    if (count) memcpy((char *)builder->items + length, bytes, count);
    builder->length += (lexa_word)count;
    return 0;
}

LEXA_PRIMITIVE2(builderAdd, builder, text) {
    const char *bytes = lexa_as_string(text, where);
    return append(builder, bytes, strlen(bytes), where);
}

LEXA_PRIMITIVE2(builderAddChar, builder, c) {
    if (!(char)c) lexa_fail(where, "a string cannot hold a NUL");
    return append(builder, &(char){(char)c}, 1, where);
}

LEXA_PRIMITIVE1(builderString, builder) {
    const lexa_vector *bytes = lexa_as_vector(builder, where);
    return lexa_copy_string((const char *)bytes->items, (size_t)bytes->length);
}
