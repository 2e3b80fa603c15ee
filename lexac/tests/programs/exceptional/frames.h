/* C that makes frames of unusual kinds, for frames.lx. */

/* Once this is inlined, its caller's frame is realigned, and so has a frame pointer. */
static inline __attribute__((always_inline)) long aligned(long x) {
    _Alignas(64) volatile long cell = x;
    return cell;
}

/* The types keep every raise from C, so this goes behind them, by the C name of `fall`. */
static int compare(const void *left, const void *right) {
    return (int)lx_fall(*(const long *)left - *(const long *)right + 5);
}

static long sort(void) {
    long items[] = {1, 2};
    qsort(items, 2, sizeof *items, compare);
    return items[0];
}
