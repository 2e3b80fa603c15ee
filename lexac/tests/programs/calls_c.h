#ifndef CALLS_C_H
#define CALLS_C_H

static inline long triple(long x) { return 3 * x; }

long weigh(long a, long b, long c, long d, long e, long f, long g, long h);
long *first_primes(void);
long sum_words(const long *words, long count);
const char *greeting(void);

#endif
