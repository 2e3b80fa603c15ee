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

size_t lexa_pool_capacity(size_t length) { return (size_t)LEAST_POOLED << size_class_of(length); }

byte_string lexa_pool_take(buffer_pool *pool, size_t length) {
    lexa_vector *spare = &pool->spare[size_class_of(length)];
    byte_string bytes = {BYTES_TAG, (lexa_word)length, NULL, true};
    if (spare->length) {
        pool->spare_bytes -= lexa_pool_capacity(length);
        bytes.data = (char *)lexa_arrayPop((lexa_word)spare, "tcp_read");
    } else {
        bytes.data = lexa_allocate_bytes(lexa_pool_capacity(length));
    }
    return bytes;
}

void lexa_pool_empty(buffer_pool *pool, byte_string *bytes) {
    if (bytes->is_pooled && pool->spare_bytes < MOST_SPARE) {
        size_t length = (size_t)bytes->length;
        lexa_vector *spare = &pool->spare[size_class_of(length)];
        lexa_arrayPush((lexa_word)spare, (lexa_word)bytes->data, "tcp_read");
        pool->spare_bytes += lexa_pool_capacity(length);
    }
    *bytes = NO_BYTES;
}
