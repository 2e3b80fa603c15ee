/* Pipes and terminals, on libuv's poll handles.
 *
 * A standard stream is shared with other processes, so it is left to block. Each read and write
 * first asks whether it would. That also makes a named pipe wait for its first writer.
 */
#include "glue.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <unistd.h>

typedef struct {
    hold hold;
    uv_poll_t uv;
    event_loop *loop;
    /* -1 once it is closed. */
    int descriptor;
    bool is_for_reading, blocks;
    lexa_word on_ready;
} open_stream;

static void close_stream(hold *thing) {
    open_stream *self = (open_stream *)thing;
    if (self->descriptor < 0) return;
    lexa_loop_close_handle((uv_handle_t *)&self->uv);
    close(self->descriptor);
    self->descriptor = -1;
}

lexa_word lexa_stream_close(lexa_word stream) {
    close_stream((hold *)stream);
    return 0;
}

lexa_word lexa_stream_new(event_loop *loop, int descriptor, bool is_for_reading,
                          lexa_word on_ready) {
    open_stream *self = NEW(open_stream);
    int flags = fcntl(descriptor, F_GETFL);
    if (uv_poll_init(&loop->uv, &self->uv, descriptor) != 0) return 0;
    /* libuv has set O_NONBLOCK. */
    fcntl(descriptor, F_SETFL, flags);
    self->uv.data = self;
    self->loop = loop;
    self->descriptor = descriptor;
    self->is_for_reading = is_for_reading;
    self->blocks = !(flags & O_NONBLOCK);
    self->on_ready = on_ready;
    lexa_loop_hold(loop, &self->hold, close_stream);
    return (lexa_word)self;
}

/* After an error too, the next system call says what has happened. */
static void on_stream_ready(uv_poll_t *handle, int status, int events) {
    (void)status, (void)events;
    open_stream *self = handle->data;
    uv_poll_stop(handle);
    lexa_loop_complete(self->loop, self->on_ready);
}

static lexa_word wait_until_ready(open_stream *self) {
    self->loop->has_new_watches = true;
    uv_poll_start(&self->uv, self->is_for_reading ? UV_READABLE : UV_WRITABLE, on_stream_ready);
    return LEXA_ASYNC_NOT_YET;
}

static bool is_ready(const open_stream *self) {
    return poll(&(struct pollfd){self->descriptor, self->is_for_reading ? POLLIN : POLLOUT, 0}, 1,
                0) > 0;
}

static lexa_word failure(open_stream *self, int error) {
    return error == EAGAIN || error == EINTR ? wait_until_ready(self) : -error;
}

lexa_word lexa_stream_read(lexa_word word) {
    open_stream *self = (open_stream *)word;
    if (self->descriptor < 0 || !self->is_for_reading) return -EBADF;
    if (!is_ready(self)) return wait_until_ready(self);
    ssize_t count = read(self->descriptor, self->loop->scratch, READ_SIZE);
    return count < 0 ? failure(self, errno)
                     : (lexa_word)lexa_bytes_from(self->loop->scratch, (size_t)count);
}

/* Gives a count, or a negated errno. The signal that comes with EPIPE is taken back. */
static ssize_t write_without_signal(int descriptor, const char *bytes, size_t length) {
    sigset_t only, before;
    sigemptyset(&only);
    sigaddset(&only, SIGPIPE);
    pthread_sigmask(SIG_BLOCK, &only, &before);
    ssize_t count = write(descriptor, bytes, length);
    if (count < 0) count = -errno;
    if (count != (ssize_t)length && !sigismember(&before, SIGPIPE))
        sigtimedwait(&only, NULL, &(struct timespec){0});
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return count;
}

lexa_word lexa_stream_write(lexa_word word, lexa_word bytes, lexa_word from) {
    open_stream *self = (open_stream *)word;
    const byte_string *source = (byte_string *)bytes;
    if (self->descriptor < 0 || self->is_for_reading) return -EBADF;
    if (!is_ready(self)) return wait_until_ready(self);
    size_t left = (size_t)(source->length - from);
    /* A pipe that is ready has room for this much. */
    ssize_t count = write_without_signal(self->descriptor, source->data + from,
                                         self->blocks && left > PIPE_BUF ? PIPE_BUF : left);
    return count < 0 ? failure(self, (int)-count) : count;
}
