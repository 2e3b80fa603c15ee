/* What the files of the libuv glue share. lexac compiles them as one unit.
 *
 * Every loop, handle and request lives on Lexa's heap, so it is valid for as long as a Lexa value
 * names it, closed or not. While libuv knows of one it is *held*: a ring that starts in static data
 * leads the collector to it, and so to its buffers, its actions and the tasks that they wake.
 */
#ifndef LEXA_GLUE_H
#define LEXA_GLUE_H

/* No frame of the glue is ever captured, so each stays on its thread. */
#define LEXA_PARALLEL 0

#include <lexa.h>
#include <lexa/async.h>
#include <uv.h>

/* The most that one read gives. */
enum { READ_SIZE = 64 << 10 };

/* Pooled sizes are the powers of two from this to READ_SIZE. */
enum { POOL_CLASSES = 13, LEAST_POOLED = READ_SIZE >> (POOL_CLASSES - 1) };

typedef struct {
    lexa_vector spare[POOL_CLASSES];
    size_t spare_bytes;
} buffer_pool;

/* The first member of what is held. `close` leads to its release, now or in a callback. */
typedef struct hold {
    struct hold *previous, *next;
    void (*close)(struct hold *);
} hold;

typedef struct {
    hold hold;
    uv_loop_t uv;
    hold held;
    lexa_word completions;
    size_t timers;
    /* The stack that uv_run waits on, while the tasks that it has woken so far run. */
    trek_segment *paused;
    uint64_t turn_start;
    bool has_new_watches, is_ending;
    /* Sockets read here first, so that an idle one has no buffer. */
    char *scratch;
    buffer_pool pool;
} event_loop;

typedef struct {
    lexa_word tag, length;
    char *data;
    /* Whether `data` came from a pool, and nothing else points to it. */
    bool is_pooled;
} byte_string;

/* Its first byte is not UTF-8, so that a string given by mistake is told apart. */
#define BYTES_TAG INT64_C(0x4c584259544553ff)
#define NO_BYTES ((byte_string){BYTES_TAG, 0, "", false})

#define NEW(type) ((type *)lexa_allocate((sizeof(type) - 1) / sizeof(lexa_word) + 1))

void lexa_loop_hold(event_loop *loop, hold *thing, void (*close)(hold *));
void lexa_loop_release(hold *thing);
/* For a handle whose `data` is its hold. */
void lexa_loop_close_handle(uv_handle_t *handle);
/* Only for libuv's callbacks. */
void lexa_loop_complete(event_loop *loop, lexa_word action);
/* The last thing that a callback does. Tasks may run meanwhile. */
void lexa_loop_pause_if_due(event_loop *loop);
/* Finishes a turn that is paused. No later one pauses. */
void lexa_loop_end_turn(event_loop *loop);

/* Pooled bytes may change their length to any other of the same capacity. */
size_t lexa_pool_capacity(size_t length);
byte_string lexa_pool_take(buffer_pool *pool, size_t length);
/* Leaves `bytes` empty, and keeps their memory if it came from a pool. */
void lexa_pool_empty(buffer_pool *pool, byte_string *bytes);

/* It takes the descriptor, unless it gives 0. */
lexa_word lexa_stream_new(event_loop *loop, int descriptor, bool is_for_reading,
                          lexa_word on_ready);

byte_string *lexa_bytes_new(size_t length);
byte_string *lexa_bytes_from(const char *data, size_t length);

#endif
