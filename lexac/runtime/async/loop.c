/* The event loop: its roots, its start and its end. */
#include "glue.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <string.h>
#include <unistd.h>

/* epoll, an eventfd, the loop's pipe for signals, and the process's. */
enum { LOOP_DESCRIPTORS = 6 };

static hold open_loops = {&open_loops, &open_loops, NULL};
static pthread_mutex_t open_loops_lock = PTHREAD_MUTEX_INITIALIZER;

static void join_ring(hold *ring, hold *thing) {
    thing->previous = ring->previous;
    thing->next = ring;
    ring->previous = ring->previous->next = thing;
}

void lexa_loop_hold(event_loop *loop, hold *thing, void (*close)(hold *)) {
    thing->close = close;
    join_ring(&loop->held, thing);
}

void lexa_loop_release(hold *thing) {
    thing->previous->next = thing->next;
    thing->next->previous = thing->previous;
    thing->previous = thing->next = thing;
}

static void on_handle_closed(uv_handle_t *handle) { lexa_loop_release(handle->data); }

void lexa_loop_close_handle(uv_handle_t *handle) { uv_close(handle, on_handle_closed); }

/* libuv aborts if it cannot make its first pipe, or is given a descriptor below 3 to close. So this
 * tries for enough descriptors, and leaves any of the first three that were free taken. */
static int try_descriptors(void) {
    int taken[LOOP_DESCRIPTORS], count = 0, error = 0;
    while (count < LOOP_DESCRIPTORS && !error) {
        int descriptor = open("/", O_PATH | O_CLOEXEC);
        if (descriptor < 0) error = -errno;
        else if (descriptor > STDERR_FILENO) taken[count++] = descriptor;
    }
    while (count) close(taken[--count]);
    return error;
}

lexa_word lexa_loop_open(lexa_word completions) {
    event_loop *loop = NEW(event_loop);
    loop->held.previous = loop->held.next = &loop->held;
    loop->completions = completions;
    loop->scratch = lexa_allocate_bytes(READ_SIZE);
    int error = try_descriptors();
    if (!error) error = uv_loop_init(&loop->uv);
    if (error) lexa_failf("async_run", "cannot start an event loop: %s", strerror(-error));
    loop->uv.data = loop;
    pthread_mutex_lock(&open_loops_lock);
    join_ring(&open_loops, &loop->hold);
    pthread_mutex_unlock(&open_loops_lock);
    return (lexa_word)loop;
}

bool lexa_loop_has_timers(lexa_word loop) { return ((event_loop *)loop)->timers > 0; }

void lexa_loop_close(lexa_word word) {
    event_loop *loop = (event_loop *)word;
    lexa_loop_end_turn(loop);
    for (hold *thing = loop->held.next, *next; thing != &loop->held; thing = next) {
        next = thing->next;
        thing->close(thing);
    }
    while (uv_run(&loop->uv, UV_RUN_DEFAULT)) continue;
    int error = uv_loop_close(&loop->uv);
    if (error) lexa_failf("async_run", "cannot close the event loop: %s", strerror(-error));
    pthread_mutex_lock(&open_loops_lock);
    lexa_loop_release(&loop->hold);
    pthread_mutex_unlock(&open_loops_lock);
}

/* libuv's own names lack some of the system's, such as EDQUOT. */
static bool is_from_lookup(lexa_word error) { return error <= UV_EAI_ADDRFAMILY; }

lexa_word lexa_async_error_name(lexa_word error) {
    return is_from_lookup(error) ? (lexa_word)uv_err_name((int)error) : lexa_errorName(error, NULL);
}

lexa_word lexa_async_error_message(lexa_word error) {
    return is_from_lookup(error) ? (lexa_word)uv_strerror((int)error)
                                 : lexa_errorMessage(error, NULL);
}
