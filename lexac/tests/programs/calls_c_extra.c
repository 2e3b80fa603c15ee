#include "calls_c.h"

long weigh(long a, long b, long c, long d, long e, long f, long g, long h) {
    return a + 2 * b + 3 * c + 4 * d + 5 * e + 6 * f + 7 * g + 8 * h;
}

long *first_primes(void) {
    static long primes[] = {2, 3, 5, 7};
    return primes;
}

long sum_words(const long *words, long count) {
    long sum = 0;
    for (long i = 0; i < count; i++) sum += words[i];
    return sum;
}

const char *greeting(void) { return "hello"; }
