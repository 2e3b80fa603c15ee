/* Words, run-time errors and the heap. */
#ifndef LEXA_BASE_H
#define LEXA_BASE_H

#include <stacktrek/segment.h>

/* The C that lexac writes sets these for the whole program. */
#ifndef LEXA_CHECKED
#define LEXA_CHECKED 0
#endif
#ifndef LEXA_PARALLEL
#define LEXA_PARALLEL 1
#endif
#ifndef LEXA_MULTI_SHOT
#define LEXA_MULTI_SHOT 1
#endif

#define LEXA_COLD __attribute__((__cold__, __noinline__))

/* For a function that can fail: a trace needs each call of it to have its own place and frame. */
#ifdef __clang__
#define LEXA_CALLED __attribute__((__nomerge__, __not_tail_called__))
#else
#define LEXA_CALLED
#endif
#define LEXA_FAILS LEXA_CALLED __attribute__((__cold__, __noreturn__))

typedef intptr_t lexa_word;

/* "FILE:LINE" */
typedef const char *lexa_where;

#define LEXA_WORDS(address) ((lexa_word *)(address))

LEXA_FAILS void lexa_fail(lexa_where where, const char *cause);
LEXA_FAILS __attribute__((__format__(__printf__, 2, 3))) void lexa_failf(lexa_where where,
                                                                         const char *format, ...);
LEXA_FAILS void lexa_fail_index(lexa_where where, lexa_word index, lexa_word length);

/* Hides a value from the C compiler, which would undo the case that it was set apart for. */
TREK_INLINE lexa_word lexa_opaque(lexa_word word) {
    __asm__("" : "+r"(word));
    return word;
}

/* The same, here and now: nothing that is computed from the result moves to an earlier place. */
TREK_INLINE lexa_word lexa_pinned(lexa_word word) {
    __asm__ __volatile__("" : "+r"(word));
    return word;
}

/* Blocks of up to LEXA_SIZE_CLASSES pairs of words come from free lists. */
enum { LEXA_SIZE_CLASSES = 64, LEXA_MEASURED_STRINGS = 8 };

typedef struct {
    lexa_word string, length;
} lexa_length;

typedef struct {
    lexa_word *free[LEXA_SIZE_CLASSES + 1];
    /* Whether the value of the raise being resumed is a closure to run there. */
    bool is_computation;
    /* Lengths found so far, so that reading a string by index takes linear time. */
    struct {
        lexa_length recent[LEXA_MEASURED_STRINGS];
        /* Short strings cannot push these out. */
        lexa_length longest[LEXA_MEASURED_STRINGS];
        size_t next;
    } measured;
} lexa_thread;

extern _Thread_local lexa_thread lexa_this_thread __attribute__((__tls_model__("local-exec")));
extern _Thread_local trek_thread trek_this_thread __attribute__((__tls_model__("local-exec")));

/* Without `par` no continuation changes thread, so the C compiler may keep such an address. */
#if LEXA_PARALLEL
#define LEXA_LOCAL(type, name) TREK_THREAD_LOCAL(type, name)
#else
#define LEXA_LOCAL(type, name) ((type *)&(name))
#endif

#define LEXA_TREK LEXA_LOCAL(trek_thread, trek_this_thread)

TREK_INLINE trek_segment *lexa_current(void) {
    return LEXA_PARALLEL ? trek_thread_current() : trek_this_thread.current;
}

/* These may collect. Blocks are zeroed; bytes are not, and hold no pointer. */
LEXA_COLD lexa_word *lexa_refill(size_t size_class);
lexa_word *lexa_allocate_large(size_t words);
char *lexa_allocate_bytes(size_t length);

TREK_INLINE lexa_word *lexa_allocate(size_t words) {
    size_t size_class = words ? (words + 1) / 2 : 1;
    if (size_class > LEXA_SIZE_CLASSES) return lexa_allocate_large(words);
    lexa_word **list = &LEXA_LOCAL(lexa_thread, lexa_this_thread)->free[size_class];
    lexa_word *block = *list;
    if (TREK_UNLIKELY(!block)) block = lexa_refill(size_class);
    *list = LEXA_WORDS(block[0]);
    block[0] = 0;
    return block;
}

/* The value of a call to C, which is 0 if the function returns nothing. */
#define LEXA_C_RESULT(call)                                                                        \
    ((lexa_word) __builtin_choose_expr(__builtin_types_compatible_p(__typeof__(call), void),       \
                                       ((call), 0), (call)))

/* Whether a value can be an address, so that looking at a small integer does not fault. */
TREK_INLINE bool lexa_is_address(lexa_word value) {
    return (uintptr_t)value - 0x10000 < (UINT64_C(1) << TREK_ADDRESS_BITS) - 0x10000;
}

/* Under --checked: whether `words` words at `value` can be read. */
bool lexa_is_readable(lexa_word value, size_t words);

/* With a hidden index, the C compiler can derive no address but that of the word itself, which the
 * collector takes for a reference to the block. At -O0 it derives none, and inlining a branch many
 * times into one long sequence takes it quadratic time. */
TREK_INLINE lexa_word *lexa_word_at(lexa_word block, lexa_word index) {
#ifdef __OPTIMIZE__
    if (!__builtin_constant_p(index)) index = lexa_opaque(index);
#endif
    return LEXA_WORDS(block) + index;
}

TREK_INLINE lexa_word *lexa_at(lexa_word block, lexa_word index, lexa_where where) {
    if (LEXA_CHECKED && !lexa_is_address(block)) lexa_fail(where, "this value is not a block");
    return lexa_word_at(block, index);
}

/* A constructed value is {tag, field...}. */
#define LEXA_TAG(constructor) (0x4c580000 + (constructor))

TREK_INLINE bool lexa_has_tag(lexa_word value, lexa_word tag) {
    if (LEXA_CHECKED && !lexa_is_readable(value, 1)) return false;
    return value % 8 == 0 && TREK_LIKELY(lexa_is_address(value)) && LEXA_WORDS(value)[0] == tag;
}

/* Or it is {field...}, with a mark added to its address. */
TREK_INLINE bool lexa_has_mark(lexa_word value, uintptr_t mark) {
    return (uintptr_t)value % 16 == mark && TREK_LIKELY(lexa_is_address(value));
}

/* A closure is {code, capture...}, and under --checked {code, signature, capture...}. */
#define LEXA_SIGNATURE(arity) (INT64_C(0x4c584655) << 32 | (arity))

void lexa_check_call(lexa_word closure, lexa_word count, lexa_where where);

#endif
