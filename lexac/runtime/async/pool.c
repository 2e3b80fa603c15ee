/* The memory that sockets read into. What tcp_read_into gives back is used again, so a connection
 * makes no garbage, and holds no buffer while it waits. */
#include "glue.h"

/* Beyond this, what is given back is left to the collector. */
enum { MOST_SPARE = 16 << 20 };

static int size_class_of(size_t length) {
    int size_class = 0;
    while ((size_t)LEAST_POOLED << size_class < length) size_class++;
    return size_class;
}

char *lexa_pool_take(buffer_pool *pool, size_t length) {
    int size_class = size_class_of(length);
    size_t size = (size_t)LEAST_POOLED << size_class;
    if (!pool->spare[size_class].length) return lexa_allocate_bytes(size);
    pool->spare_bytes -= size;
    return (char *)lexa_arrayPop((lexa_word)&pool->spare[size_class], "tcp_read");
}

void lexa_pool_empty(buffer_pool *pool, byte_string *bytes) {
    if (bytes->is_pooled && pool->spare_bytes < MOST_SPARE) {
        int size_class = size_class_of((size_t)bytes->length);
        lexa_arrayPush((lexa_word)&pool->spare[size_class], (lexa_word)bytes->data, "tcp_read");
        pool->spare_bytes += (size_t)LEAST_POOLED << size_class;
    }
    *bytes = NO_BYTES;
}
