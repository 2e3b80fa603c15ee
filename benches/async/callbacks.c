// The floor: an echo server in plain libuv callbacks, on a port of 127.0.0.1 that the system picks.
// It writes from the buffer that it read into, and allocates only when a write must wait.
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <uv.h>

typedef struct {
    uv_write_t request;
    char data[];
} late_write;

static void on_closed(uv_handle_t *handle) { free(handle); }

static void hang_up(uv_stream_t *stream) {
    if (!uv_is_closing((uv_handle_t *)stream)) uv_close((uv_handle_t *)stream, on_closed);
}

static void lend_buffer(uv_handle_t *handle, size_t suggested, uv_buf_t *buffer) {
    static char shared[64 << 10];
    (void)handle;
    (void)suggested;
    *buffer = uv_buf_init(shared, sizeof shared);
}

static void on_written(uv_write_t *request, int status) {
    if (status < 0) hang_up(request->handle);
    free(request);
}

static void write_later(uv_stream_t *stream, const char *data, size_t size) {
    late_write *late = malloc(sizeof *late + size);
    if (!late) abort();
    uv_buf_t rest = uv_buf_init(memcpy(late->data, data, size), (unsigned)size);
    if (uv_write(&late->request, stream, &rest, 1, on_written) < 0) abort();
}

static void on_read(uv_stream_t *stream, ssize_t count, const uv_buf_t *buffer) {
    if (count < 0) hang_up(stream);
    if (count <= 0) return;
    uv_buf_t data = uv_buf_init(buffer->base, (unsigned)count);
    int sent = uv_try_write(stream, &data, 1);
    if (sent == UV_EAGAIN) sent = 0;
    if (sent < 0) hang_up(stream);
    else if (sent < count) write_later(stream, data.base + sent, (size_t)(count - sent));
}

static void on_connection(uv_stream_t *listener, int status) {
    uv_tcp_t *client = malloc(sizeof *client);
    if (status < 0 || !client || uv_tcp_init(listener->loop, client) ||
        uv_accept(listener, (uv_stream_t *)client) || uv_tcp_nodelay(client, 1) ||
        uv_read_start((uv_stream_t *)client, lend_buffer, on_read))
        abort();
}

int main(void) {
    (void)signal(SIGPIPE, SIG_IGN);
    uv_tcp_t listener;
    struct sockaddr_in address;
    if (uv_tcp_init(uv_default_loop(), &listener) || uv_ip4_addr("127.0.0.1", 0, &address) ||
        uv_tcp_bind(&listener, (struct sockaddr *)&address, 0) ||
        uv_listen((uv_stream_t *)&listener, SOMAXCONN, on_connection) ||
        uv_tcp_getsockname(&listener, (struct sockaddr *)&address, &(int){sizeof address}))
        return 1;
    printf("listening on 127.0.0.1:%d\n", ntohs(address.sin_port));
    (void)fflush(stdout);
    return uv_run(uv_default_loop(), UV_RUN_DEFAULT);
}
