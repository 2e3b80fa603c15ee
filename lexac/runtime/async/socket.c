/* TCP, on libuv's poll handles.
 *
 * Its streams do not suit tasks: a uv_write cannot be withdrawn when its task is cancelled, it
 * raises SIGPIPE, and a listener that is out of descriptors drops its clients without a word.
 */
#include "glue.h"

#include <errno.h>
#include <linux/sockios.h>
#include <netinet/tcp.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

/* From this size on, a copy is worth avoiding. */
enum { LARGE_READ = 4096 };

typedef struct {
    hold hold;
    uv_poll_t uv;
    event_loop *loop;
    /* -1 unless it is open. */
    int descriptor;
    /* Changing these costs system calls, so UV_READABLE stays on between reads. */
    int watched;
    bool is_listener, is_readable, has_ended;
    int read_error;
    /* Read and not yet taken, so that cancelling a read loses nothing. */
    byte_string unread;
    size_t last_count;
    lexa_word on_readable, on_writable;
} tcp_socket;

typedef union {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
} socket_address;

static void on_poll(uv_poll_t *handle, int status, int events);

/* Starting fails only for a descriptor that another handle watches. */
static void watch(tcp_socket *self, int events) {
    if (events == self->watched) return;
    self->watched = events;
    /* To change them, libuv stops watching until its next turn. */
    self->loop->has_new_watches |= events != 0;
    if (events) uv_poll_start(&self->uv, events, on_poll);
    else uv_poll_stop(&self->uv);
}

static lexa_word wait_for(tcp_socket *self, int event) {
    watch(self, self->watched | event);
    return LEXA_ASYNC_NOT_YET;
}

static bool has_news(const tcp_socket *self) { return self->unread.length || self->has_ended; }

static ssize_t receive_and_copy(tcp_socket *self) {
    ssize_t count = recv(self->descriptor, self->loop->scratch, READ_SIZE, 0);
    if (count <= 0) return count < 0 ? -errno : 0;
    self->unread = lexa_pool_take(&self->loop->pool, (size_t)count);
    memcpy(self->unread.data, self->loop->scratch, (size_t)count);
    return count;
}

/* Guesses that as much will come as last time, and copies only if that is far out. */
static ssize_t receive_in_place(tcp_socket *self) {
    buffer_pool *pool = &self->loop->pool;
    size_t room = lexa_pool_capacity(self->last_count);
    byte_string guess = lexa_pool_take(pool, room);
    struct iovec parts[] = {{guess.data, room}, {self->loop->scratch, READ_SIZE - room}};
    ssize_t count =
        recvmsg(self->descriptor, &(struct msghdr){.msg_iov = parts, .msg_iovlen = 2}, 0);
    if (count < 0) count = -errno;
    if (count > 0 && lexa_pool_capacity((size_t)count) == room) {
        self->unread = guess;
        return self->unread.length = count;
    }
    if (count > 0) {
        size_t first = (size_t)count < room ? (size_t)count : room;
        self->unread = lexa_pool_take(pool, (size_t)count);
        memcpy(self->unread.data, guess.data, first);
        memcpy(self->unread.data + first, self->loop->scratch, (size_t)count - first);
    }
    lexa_pool_empty(pool, &guess);
    return count;
}

static void receive(tcp_socket *self) {
    self->is_readable = false;
    ssize_t count = self->last_count < LARGE_READ ? receive_and_copy(self) : receive_in_place(self);
    if (count > 0) {
        self->last_count = (size_t)count;
    } else if (count != -EAGAIN && count != -EINTR) {
        self->has_ended = true;
        self->read_error = (int)count;
    }
}

/* A read is best left to its task, which then finds the data and the socket in the cache. */
static void notice_data(tcp_socket *self) {
    if (self->is_listener || has_news(self)) watch(self, self->watched & ~UV_READABLE);
    else if (self->is_readable) receive(self);
    else self->is_readable = true;
}

static void on_poll(uv_poll_t *handle, int status, int events) {
    tcp_socket *self = handle->data;
    if (status < 0) {
        /* libuv calls every error EBADF. The next system call gives the real one. */
        events = self->watched;
        watch(self, 0);
    }
    if (events & UV_READABLE) {
        notice_data(self);
        lexa_loop_complete(self->loop, self->on_readable);
    }
    if (events & UV_WRITABLE) {
        watch(self, self->watched & ~UV_WRITABLE);
        lexa_loop_complete(self->loop, self->on_writable);
    }
    lexa_loop_pause_if_due(self->loop);
}

/* libuv lets the descriptor be closed as soon as uv_close returns. */
static void close_socket(hold *thing) {
    tcp_socket *self = (tcp_socket *)thing;
    if (self->descriptor < 0) return;
    lexa_loop_close_handle((uv_handle_t *)&self->uv);
    close(self->descriptor);
    self->descriptor = -1;
    lexa_pool_empty(&self->loop->pool, &self->unread);
}

static int adopt(tcp_socket *self, int descriptor) {
    int error = uv_poll_init_socket(&self->loop->uv, &self->uv, descriptor);
    if (error) {
        close(descriptor);
        return error;
    }
    self->uv.data = self;
    self->descriptor = descriptor;
    lexa_loop_hold(self->loop, &self->hold, close_socket);
    return 0;
}

static int switch_on(const tcp_socket *self, int level, int option) {
    return setsockopt(self->descriptor, level, option, &(int){1}, sizeof(int));
}

/* An accepted socket inherits TCP_NODELAY from its listener. */
static int open_for(tcp_socket *self, lexa_word text, lexa_word port, socket_address *address) {
    if (port < 0 || port > UINT16_MAX || !lexa_is_address(text)) return -EINVAL;
    if (uv_ip4_addr((const char *)text, (int)port, &address->v4) != 0 &&
        uv_ip6_addr((const char *)text, (int)port, &address->v6) != 0)
        return -EINVAL;
    int descriptor = socket(address->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    int error = descriptor < 0 ? -errno : adopt(self, descriptor);
    if (error) return error;
    return switch_on(self, IPPROTO_TCP, TCP_NODELAY) ? -errno : 0;
}

lexa_word lexa_socket_new(lexa_word loop, lexa_word on_readable, lexa_word on_writable) {
    tcp_socket *self = NEW(tcp_socket);
    self->loop = (event_loop *)loop;
    self->descriptor = -1;
    self->unread = NO_BYTES;
    self->on_readable = on_readable;
    self->on_writable = on_writable;
    return (lexa_word)self;
}

lexa_word lexa_socket_listen(lexa_word word, lexa_word text, lexa_word port) {
    tcp_socket *self = (tcp_socket *)word;
    socket_address address;
    int error = open_for(self, text, port, &address);
    if (error) return error;
    self->is_listener = true;
    /* The kernel cuts the backlog down to net.core.somaxconn. */
    bool has_failed = switch_on(self, SOL_SOCKET, SO_REUSEADDR) ||
                      bind(self->descriptor, &address.any, sizeof address) ||
                      listen(self->descriptor, UINT16_MAX);
    return has_failed ? -errno : 0;
}

/* accept(2) passes on these errors of a connection that failed while it waited. */
static bool is_clients_error(int error) {
    return error == ECONNABORTED || error == EPROTO || error == ENETDOWN || error == ENOPROTOOPT ||
           error == EHOSTDOWN || error == ENONET || error == EHOSTUNREACH || error == ENETUNREACH;
}

lexa_word lexa_socket_accept(lexa_word listener, lexa_word socket) {
    tcp_socket *self = (tcp_socket *)listener;
    if (self->descriptor < 0) return -EBADF;
    int descriptor = accept4(self->descriptor, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (descriptor >= 0) return adopt((tcp_socket *)socket, descriptor);
    bool is_passing = errno == EAGAIN || errno == EINTR || is_clients_error(errno);
    return is_passing ? wait_for(self, UV_READABLE) : -errno;
}

lexa_word lexa_socket_connect(lexa_word word, lexa_word text, lexa_word port) {
    tcp_socket *self = (tcp_socket *)word;
    socket_address address;
    int error = open_for(self, text, port, &address);
    if (error) return error;
    if (connect(self->descriptor, &address.any, sizeof address) == 0) return 0;
    if (errno != EINPROGRESS && errno != EINTR) return -errno;
    watch(self, UV_WRITABLE);
    return 0;
}

lexa_word lexa_socket_connected(lexa_word word) {
    const tcp_socket *self = (tcp_socket *)word;
    if (self->descriptor < 0) return -EBADF;
    if (self->watched & UV_WRITABLE) return LEXA_ASYNC_NOT_YET;
    int error = 0;
    socklen_t size = sizeof error;
    return getsockopt(self->descriptor, SOL_SOCKET, SO_ERROR, &error, &size) ? -errno : -error;
}

lexa_word lexa_socket_read(lexa_word word, lexa_word bytes) {
    tcp_socket *self = (tcp_socket *)word;
    byte_string *target = (byte_string *)bytes;
    lexa_pool_empty(&self->loop->pool, target);
    if (self->descriptor < 0) return -EBADF;
    if (self->is_listener) return -ENOTCONN;
    if (self->is_readable) receive(self);
    if (!has_news(self)) return wait_for(self, UV_READABLE);
    *target = self->unread;
    self->unread = NO_BYTES;
    return target->length ? target->length : self->read_error;
}

lexa_word lexa_socket_write(lexa_word word, lexa_word bytes, lexa_word from) {
    tcp_socket *self = (tcp_socket *)word;
    const byte_string *source = (byte_string *)bytes;
    if (self->descriptor < 0) return -EBADF;
    if (self->is_listener) return -ENOTCONN;
    size_t left = (size_t)(source->length - from);
    ssize_t count = send(self->descriptor, source->data + from, left, MSG_NOSIGNAL);
    if (count >= 0) return count;
    return errno == EAGAIN || errno == EINTR ? wait_for(self, UV_WRITABLE) : -errno;
}

lexa_word lexa_socket_shutdown(lexa_word word) {
    const tcp_socket *self = (tcp_socket *)word;
    if (self->is_listener) return -ENOTCONN;
    return shutdown(self->descriptor, SHUT_WR) ? -errno : 0;
}

lexa_word lexa_socket_unsent(lexa_word word) {
    int count;
    return ioctl(((tcp_socket *)word)->descriptor, SIOCOUTQ, &count) ? 0 : count;
}

lexa_word lexa_socket_port(lexa_word word) {
    socket_address address = {0};
    socklen_t size = sizeof address;
    if (getsockname(((tcp_socket *)word)->descriptor, &address.any, &size)) return 0;
    return ntohs(address.any.sa_family == AF_INET ? address.v4.sin_port : address.v6.sin6_port);
}

bool lexa_socket_is_closed(lexa_word word) { return ((tcp_socket *)word)->descriptor < 0; }

bool lexa_socket_is_shortage(lexa_word error) {
    return error == -EMFILE || error == -ENFILE || error == -ENOBUFS || error == -ENOMEM;
}

void lexa_socket_close(lexa_word word) { close_socket((hold *)word); }
