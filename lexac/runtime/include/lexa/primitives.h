/* The `~name` functions, and division. Each takes the place of its call, for errors.
 *
 * A list node is {head, tail}, a tree node {value, left, right}.
 */
#ifndef LEXA_PRIMITIVES_H
#define LEXA_PRIMITIVES_H

#include "base.h"

#define LEXA_WHERE lexa_where where __attribute__((__unused__))
#define LEXA_PRIMITIVE0(name) lexa_word lexa_##name(LEXA_WHERE)
#define LEXA_PRIMITIVE1(name, a) lexa_word lexa_##name(lexa_word a, LEXA_WHERE)
#define LEXA_PRIMITIVE2(name, a, b) lexa_word lexa_##name(lexa_word a, lexa_word b, LEXA_WHERE)
#define LEXA_PRIMITIVE3(name, a, b, c)                                                             \
    lexa_word lexa_##name(lexa_word a, lexa_word b, lexa_word c, LEXA_WHERE)

TREK_INLINE bool lexa_is_awkward_constant(lexa_word divisor) {
    return __builtin_constant_p(divisor) && divisor > 2 && (divisor & (divisor - 1));
}

/* A dividend is seldom negative. Without its sign bit, one multiplication by the divisor's rounded
 * reciprocal is exact, with no correction after it (Granlund and Montgomery, 1994). */
TREK_INLINE lexa_word lexa_divide_by_constant(lexa_word a, lexa_word b) {
    if (TREK_UNLIKELY(a < 0)) return lexa_opaque(a) / b;
    int shift = 63 + 64 - __builtin_clzl((uintptr_t)b - 1);
    uint64_t reciprocal = (uint64_t)(((__uint128_t)1 << shift) / (uint64_t)b) + 1;
    return (lexa_word)((__uint128_t)(uint64_t)a * reciprocal >> shift);
}

/* Dividing the least integer by -1 would trap, so one test sets both 0 and -1 aside. */
TREK_INLINE LEXA_PRIMITIVE2(divide, a, b) {
    if (lexa_is_awkward_constant(b)) return lexa_divide_by_constant(a, b);
    if (TREK_LIKELY((uintptr_t)b + 1 > 1)) return a / b;
    if (b == 0) lexa_fail(where, "division by zero");
    return (lexa_word)(0 - (uintptr_t)a);
}

TREK_INLINE LEXA_PRIMITIVE2(remainder, a, b) {
    if (lexa_is_awkward_constant(b)) return a - lexa_divide_by_constant(a, b) * b;
    if (TREK_LIKELY((uintptr_t)b + 1 > 1)) return a % b;
    if (b == 0) lexa_fail(where, "division by zero");
    return 0;
}

/* A loop's limit is one past its bound. One that has wrapped is never reached. */
TREK_INLINE lexa_word lexa_limit_above(lexa_word bound) {
    return lexa_opaque((lexa_word)((uintptr_t)bound + 1));
}

TREK_INLINE lexa_word lexa_limit_below(lexa_word bound) {
    return lexa_opaque((lexa_word)((uintptr_t)bound - 1));
}

TREK_INLINE bool lexa_is_above(lexa_word counter, lexa_word limit) {
    return limit != INTPTR_MIN && counter >= limit;
}

TREK_INLINE bool lexa_is_below(lexa_word counter, lexa_word limit) {
    return limit != INTPTR_MAX && counter <= limit;
}

#define lexa_is_not_above !lexa_is_above
#define lexa_is_not_below !lexa_is_below

/* For what may be an address. */
#define lexa_add_pinned(a, b) lexa_pinned(lexa_pinned(a) + lexa_pinned(b))
#define lexa_subtract_pinned(a, b) lexa_pinned(lexa_pinned(a) - lexa_pinned(b))

LEXA_PRIMITIVE0(readInt);
LEXA_FAILS LEXA_PRIMITIVE1(error, text);

TREK_INLINE LEXA_PRIMITIVE1(check, condition) {
    if (TREK_UNLIKELY(!condition)) lexa_fail(where, "check failed");
    return 0;
}

TREK_INLINE LEXA_PRIMITIVE1(mathAbs, x) { return x < 0 ? (lexa_word)(0 - (uintptr_t)x) : x; }

LEXA_PRIMITIVE1(printInt, x);
LEXA_PRIMITIVE1(printChar, c);
LEXA_PRIMITIVE1(printFloat, x);
LEXA_CALLED LEXA_PRIMITIVE1(strPrint, text);

TREK_INLINE lexa_word *lexa_node(lexa_word node, const char *if_empty, lexa_where where) {
    if (TREK_UNLIKELY(!node)) lexa_fail(where, if_empty);
    return lexa_at(node, 0, where);
}

TREK_INLINE LEXA_PRIMITIVE0(listEnd) { return 0; }

TREK_INLINE LEXA_PRIMITIVE2(listNode, head, tail) {
    lexa_word *node = lexa_allocate(2);
    node[0] = head;
    node[1] = tail;
    return (lexa_word)node;
}

TREK_INLINE LEXA_PRIMITIVE1(listIsEmpty, list) { return list == 0; }

TREK_INLINE LEXA_PRIMITIVE1(listHead, list) {
    return lexa_node(list, "head of an empty list", where)[0];
}

TREK_INLINE LEXA_PRIMITIVE1(listTail, list) {
    return lexa_node(list, "tail of an empty list", where)[1];
}

TREK_INLINE LEXA_PRIMITIVE2(listSetHead, list, head) {
    return lexa_node(list, "head of an empty list", where)[0] = head;
}

TREK_INLINE LEXA_PRIMITIVE2(listSetTail, list, tail) {
    lexa_node(list, "tail of an empty list", where)[1] = tail;
    return 0;
}

LEXA_PRIMITIVE2(listRange, first, last);
LEXA_PRIMITIVE2(listAppend, front, back);
LEXA_PRIMITIVE1(listMax, list);
LEXA_PRIMITIVE1(listLen, list);
LEXA_CALLED LEXA_PRIMITIVE2(listAt, list, index);
LEXA_PRIMITIVE1(listPrint, list);

#define lexa_treeLeaf lexa_listEnd
#define lexa_treeIsEmpty lexa_listIsEmpty

TREK_INLINE LEXA_PRIMITIVE3(treeNode, value, left, right) {
    lexa_word *node = lexa_allocate(3);
    node[0] = value;
    node[1] = left;
    node[2] = right;
    return (lexa_word)node;
}

TREK_INLINE LEXA_PRIMITIVE1(treeValue, tree) {
    return lexa_node(tree, "value of an empty tree", where)[0];
}

TREK_INLINE LEXA_PRIMITIVE1(treeLeft, tree) {
    return lexa_node(tree, "left child of an empty tree", where)[1];
}

TREK_INLINE LEXA_PRIMITIVE1(treeRight, tree) {
    return lexa_node(tree, "right child of an empty tree", where)[2];
}

/* An array, or a queue: a ring whose capacity is a power of two. Whatever collects may write to it,
 * as far as the C compiler knows, so no address that is derived from `items` outlasts a collection.
 */
typedef struct {
    lexa_word length, items, capacity, first;
} lexa_vector;

/* Doubles the capacity of a full vector. */
LEXA_COLD void lexa_grow(lexa_vector *vector);

TREK_INLINE lexa_vector *lexa_as_vector(lexa_word value, lexa_where where) {
    if (LEXA_CHECKED && !lexa_is_readable(value, 4))
        lexa_fail(where, "this value is not an array or a queue");
    return (lexa_vector *)value;
}

TREK_INLINE LEXA_PRIMITIVE0(queueMake) {
    return (lexa_word)lexa_allocate(sizeof(lexa_vector) / sizeof(lexa_word));
}

TREK_INLINE LEXA_PRIMITIVE1(queueLen, queue) { return lexa_as_vector(queue, where)->length; }

TREK_INLINE LEXA_PRIMITIVE1(queueIsEmpty, queue) { return lexa_queueLen(queue, where) == 0; }

TREK_INLINE LEXA_PRIMITIVE2(queueEnq, queue, item) {
    lexa_vector *ring = lexa_as_vector(queue, where);
    if (TREK_UNLIKELY(ring->length == ring->capacity)) lexa_grow(ring);
    return LEXA_WORDS(ring->items)[(ring->first + ring->length++) & (ring->capacity - 1)] = item;
}

/* Takes an item out, so that the vector no longer keeps it alive. */
TREK_INLINE lexa_word lexa_take(const lexa_vector *vector, lexa_word index) {
    lexa_word *slot = LEXA_WORDS(vector->items) + index;
    lexa_word item = *slot;
    *slot = 0;
    return item;
}

TREK_INLINE LEXA_PRIMITIVE1(queueDeq, queue) {
    lexa_vector *ring = lexa_as_vector(queue, where);
    if (TREK_UNLIKELY(!ring->length)) lexa_fail(where, "dequeue from an empty queue");
    lexa_word first = ring->first;
    ring->first = (first + 1) & (ring->capacity - 1);
    ring->length--;
    return lexa_take(ring, first);
}

#define lexa_arrayLen lexa_queueLen

LEXA_CALLED LEXA_PRIMITIVE2(arrayMakeInit, length, item);
LEXA_PRIMITIVE1(arrayPrint, array);
LEXA_PRIMITIVE1(arrayPrintChars, array);

TREK_INLINE LEXA_PRIMITIVE1(arrayMake, length) { return lexa_arrayMakeInit(length, 0, where); }

TREK_INLINE lexa_word *lexa_element(lexa_word array, lexa_word index, lexa_where where) {
    lexa_vector *vector = lexa_as_vector(array, where);
    if (TREK_UNLIKELY((uintptr_t)index >= (uintptr_t)vector->length))
        lexa_fail_index(where, index, vector->length);
    return LEXA_WORDS(vector->items) + index;
}

TREK_INLINE LEXA_PRIMITIVE2(arrayAt, array, index) { return *lexa_element(array, index, where); }

TREK_INLINE LEXA_PRIMITIVE3(arraySet, array, index, item) {
    return *lexa_element(array, index, where) = item;
}

TREK_INLINE LEXA_PRIMITIVE2(arrayPush, array, item) {
    lexa_vector *vector = lexa_as_vector(array, where);
    if (TREK_UNLIKELY(vector->length == vector->capacity)) lexa_grow(vector);
    return LEXA_WORDS(vector->items)[vector->length++] = item;
}

TREK_INLINE LEXA_PRIMITIVE1(arrayPop, array) {
    lexa_vector *vector = lexa_as_vector(array, where);
    if (TREK_UNLIKELY(!vector->length)) lexa_fail(where, "pop from an empty array");
    return lexa_take(vector, --vector->length);
}

#define lexa_strlen lexa_stringLen
#define lexa_strCharAt lexa_stringCharAt

LEXA_CALLED LEXA_PRIMITIVE2(stringMake, c, length);
LEXA_CALLED LEXA_PRIMITIVE1(stringLen, text);
LEXA_CALLED LEXA_PRIMITIVE3(stringSubStr, text, from, to);
LEXA_CALLED LEXA_PRIMITIVE2(strConcat, front, back);
LEXA_CALLED LEXA_PRIMITIVE2(strcmp, a, b);

TREK_INLINE lexa_length *lexa_recent_measure(lexa_word text) {
    size_t slot =
        (uintptr_t)text * UINT64_C(0x9e3779b97f4a7c15) >> 32 & (LEXA_MEASURED_STRINGS - 1);
    return &LEXA_LOCAL(lexa_thread, lexa_this_thread)->measured.recent[slot];
}

/* Fails unless the string reaches `index`. */
LEXA_CALLED void lexa_check_index(lexa_word text, lexa_word index, lexa_where where);

/* The terminating NUL can be read, as in C. */
TREK_INLINE LEXA_PRIMITIVE2(stringCharAt, text, index) {
    const lexa_length *known = lexa_recent_measure(text);
    if (TREK_UNLIKELY(known->string != text || (uintptr_t)index >= (uintptr_t)known->length))
        lexa_check_index(text, index, where);
    return ((const unsigned char *)text)[lexa_opaque(index)];
}

TREK_INLINE LEXA_PRIMITIVE2(strEq, a, b) { return lexa_strcmp(a, b, where) == 0; }

TREK_INLINE LEXA_PRIMITIVE2(pairMake, first, second) {
    return (lexa_word)((uintptr_t)first << 32 | (uint32_t)second);
}

TREK_INLINE LEXA_PRIMITIVE1(pairFst, pair) { return pair >> 32; }

TREK_INLINE LEXA_PRIMITIVE1(pairSnd, pair) { return (int32_t)pair; }

typedef union {
    lexa_word word;
    double number;
} lexa_float;

#define LEXA_NUMBER(x) (((lexa_float){.word = (x)}).number)
#define LEXA_BITS(x) (((lexa_float){.number = (x)}).word)

#define LEXA_FLOAT1(name, function)                                                                \
    TREK_INLINE LEXA_PRIMITIVE1(name, a) { return LEXA_BITS(function(LEXA_NUMBER(a))); }
#define LEXA_FLOAT2(name, result, op)                                                              \
    TREK_INLINE LEXA_PRIMITIVE2(name, a, b) { return result(LEXA_NUMBER(a) op LEXA_NUMBER(b)); }

LEXA_FLOAT2(floatAdd, LEXA_BITS, +)
LEXA_FLOAT2(floatSub, LEXA_BITS, -)
LEXA_FLOAT2(floatMul, LEXA_BITS, *)
LEXA_FLOAT2(floatDiv, LEXA_BITS, /)
LEXA_FLOAT2(floatLt, (lexa_word), <)
LEXA_FLOAT2(floatLeq, (lexa_word), <=)
LEXA_FLOAT1(floatNeg, -)
LEXA_FLOAT1(floatExp, __builtin_exp)
LEXA_FLOAT1(floatLog, __builtin_log)
LEXA_FLOAT1(floatSqrt, __builtin_sqrt)
LEXA_FLOAT1(floatSin, __builtin_sin)
LEXA_FLOAT1(floatCos, __builtin_cos)

TREK_INLINE LEXA_PRIMITIVE2(floatPow, a, b) {
    return LEXA_BITS(__builtin_pow(LEXA_NUMBER(a), LEXA_NUMBER(b)));
}

TREK_INLINE LEXA_PRIMITIVE0(floatPi) { return LEXA_BITS(3.14159265358979323846); }

LEXA_PRIMITIVE0(floatRand);

TREK_INLINE LEXA_PRIMITIVE1(boxFloat, x) { return LEXA_BITS((double)x); }

/* Saturates, where C's conversion is undefined. */
TREK_INLINE LEXA_PRIMITIVE1(unboxFloat, x) {
    double number = LEXA_NUMBER(x);
    if (TREK_LIKELY(__builtin_fabs(number) < 0x1p63)) return (lexa_word)number;
    return number > 0 ? INTPTR_MAX : number < 0 ? INTPTR_MIN : 0;
}

#endif
