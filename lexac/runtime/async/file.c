/* Files, on libuv's thread pool.
 *
 * A request that a thread has begun cannot be cancelled. Its task may leave all the same: the file
 * stays held, with the buffer, and is closed when the request ends.
 */
#include "glue.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* So that a request is soon over, and its length fits a uv_buf_t. */
enum { WRITE_SIZE = 1 << 20 };

typedef struct {
    hold hold;
    uv_fs_t request;
    event_loop *loop;
    int descriptor;
    bool is_for_reading, is_busy, is_closed;
    /* Whether a read has ended that no task has taken, so that cancelling one loses nothing. */
    bool has_read;
    lexa_word outcome;
    byte_string *buffer;
    lexa_word on_done;
} open_file;

static int finish_closing(open_file *self) {
    int error = self->descriptor >= 0 && close(self->descriptor) && errno != EINTR ? -errno : 0;
    self->descriptor = -1;
    self->buffer = NULL;
    lexa_loop_release(&self->hold);
    return error;
}

lexa_word lexa_file_close(lexa_word word) {
    open_file *self = (open_file *)word;
    if (self->is_closed) return 0;
    self->is_closed = true;
    if (!self->is_busy) return finish_closing(self);
    /* Whether or not this succeeds, the callback comes. */
    uv_cancel((uv_req_t *)&self->request);
    return 0;
}

static void close_file(hold *thing) { lexa_file_close((lexa_word)thing); }

static void on_request(uv_fs_t *request) {
    open_file *self = request->data;
    self->is_busy = false;
    self->outcome = request->result;
    self->has_read = request->fs_type == UV_FS_READ;
    if (request->fs_type == UV_FS_OPEN && request->result >= 0)
        self->descriptor = (int)request->result;
    uv_fs_req_cleanup(request);
    if (self->is_closed) finish_closing(self);
    else lexa_loop_complete(self->loop, self->on_done);
}

/* libuv makes no callback for a request that it refuses. */
static void submitted(open_file *self, int error) {
    self->is_busy = !error;
    self->outcome = error;
    if (error) uv_fs_req_cleanup(&self->request);
}

lexa_word lexa_file_new(lexa_word loop, lexa_word on_done) {
    open_file *self = NEW(open_file);
    self->loop = (event_loop *)loop;
    self->descriptor = -1;
    self->on_done = on_done;
    self->request.data = self;
    lexa_loop_hold(self->loop, &self->hold, close_file);
    return (lexa_word)self;
}

static int flags_of(const char *mode) {
    if (strcmp(mode, "r") == 0) return O_RDONLY;
    if (strcmp(mode, "w") == 0) return O_WRONLY | O_CREAT | O_TRUNC;
    if (strcmp(mode, "a") == 0) return O_WRONLY | O_CREAT | O_APPEND;
    lexa_failf("file_open", "the mode is \"%s\", and must be \"r\", \"w\" or \"a\"", mode);
}

void lexa_file_open(lexa_word word, lexa_word path, lexa_word mode) {
    open_file *self = (open_file *)word;
    int flags = flags_of((const char *)mode) | O_NONBLOCK | O_NOCTTY;
    self->is_for_reading = (flags & O_ACCMODE) == O_RDONLY;
    uv_loop_t *loop = &self->loop->uv;
    submitted(self, uv_fs_open(loop, &self->request, (const char *)path, flags, 0666, on_request));
}

bool lexa_file_lacks_reader(lexa_word path, lexa_word error) {
    struct stat status;
    return error == -ENXIO && stat((const char *)path, &status) == 0 && S_ISFIFO(status.st_mode);
}

lexa_word lexa_file_duplicate(lexa_word word, lexa_word descriptor) {
    open_file *self = (open_file *)word;
    /* What has been printed comes first. */
    (void)fflush(stdout);
    self->is_for_reading = descriptor == STDIN_FILENO;
    self->descriptor = fcntl((int)descriptor, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    return self->descriptor < 0 ? -errno : 0;
}

/* A thread of the pool could wait on a pipe or a terminal for ever. */
lexa_word lexa_file_into_stream(lexa_word word) {
    open_file *self = (open_file *)word;
    struct stat status;
    if (fstat(self->descriptor, &status) != 0 || S_ISREG(status.st_mode)) return 0;
    lexa_word stream =
        lexa_stream_new(self->loop, self->descriptor, self->is_for_reading, self->on_done);
    if (!stream) return 0;
    self->descriptor = -1;
    lexa_file_close(word);
    return stream;
}

lexa_word lexa_file_write(lexa_word word, lexa_word bytes, lexa_word from) {
    open_file *self = (open_file *)word;
    if (self->is_closed || self->is_for_reading) return -EBADF;
    self->buffer = (byte_string *)bytes;
    lexa_word left = self->buffer->length - from;
    uv_buf_t part = uv_buf_init(self->buffer->data + from, left < WRITE_SIZE ? left : WRITE_SIZE);
    uv_loop_t *loop = &self->loop->uv;
    submitted(self, uv_fs_write(loop, &self->request, self->descriptor, &part, 1, -1, on_request));
    return 0;
}

lexa_word lexa_file_outcome(lexa_word word) {
    const open_file *self = (open_file *)word;
    return self->is_closed ? -EBADF : self->is_busy ? LEXA_ASYNC_NOT_YET : self->outcome;
}

lexa_word lexa_file_read(lexa_word word) {
    open_file *self = (open_file *)word;
    if (self->is_closed || !self->is_for_reading) return -EBADF;
    if (self->is_busy) return LEXA_ASYNC_NOT_YET;
    if (self->has_read) {
        byte_string *buffer = self->buffer;
        self->has_read = false;
        self->buffer = NULL;
        if (self->outcome < 0) return self->outcome;
        if (self->outcome == READ_SIZE) return (lexa_word)buffer;
        return (lexa_word)lexa_bytes_from(buffer->data, (size_t)self->outcome);
    }
    self->buffer = lexa_bytes_new(READ_SIZE);
    uv_buf_t whole = uv_buf_init(self->buffer->data, READ_SIZE);
    uv_loop_t *loop = &self->loop->uv;
    submitted(self, uv_fs_read(loop, &self->request, self->descriptor, &whole, 1, -1, on_request));
    return lexa_file_outcome(word);
}
