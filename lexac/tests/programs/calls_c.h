#ifndef CALLS_C_H
#define CALLS_C_H

#include <stdio.h>

static inline long triple(long x) { return 3 * x; }

/* Inlined, this would make its caller align the stack, and keep the old stack pointer. */
static inline long first_digit(long x) {
    _Alignas(64) char text[64];
    (void)snprintf(text, sizeof text, "%ld", x);
    return text[0] - '0';
}

/* A library may have the prefix that lexac gives to functions. */
static inline long lx_digits(long x) { return x + 1; }
long lx_labs(long x);

long weigh(long a, long b, long c, long d, long e, long f, long g, long h);
long *first_primes(void);
long sum_words(const long *words, long count);
const char *greeting(void);

#endif
