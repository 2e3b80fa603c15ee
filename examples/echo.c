// An echo server on 127.0.0.1, with each connection in straight-line code. A handler turns "wait"
// into a continuation, and libuv's callbacks resume it. With port 0 the system picks one.
//
//     cc -O2 -Iinclude examples/echo.c target/release/libstacktrek.a -luv -lpthread -ldl -lm
//     ./a.out 7000
#include <signal.h>
#include <stacktrek.h>
#include <stdio.h>
#include <stdlib.h>
#include <uv.h>

enum { WAIT };

typedef struct {
    uv_tcp_t tcp;
    trek_handler io;
    trek_cont waiting;
    uv_buf_t buffer;
} connection;

static trek_word on_wait(void *env, trek_word unused, trek_cont k) {
    (void)unused;
    ((connection *)env)->waiting = k;
    return 0;
}

// A continuation ends at its handler, so it holds none of libuv's frames.
static void wake(connection *client, trek_word result) { RESUME_FINAL(client->waiting, result); }

static void lend_buffer(uv_handle_t *handle, size_t suggested, uv_buf_t *buffer) {
    (void)suggested;
    *buffer = ((connection *)handle->data)->buffer;
}

// A count of 0 only says that nothing came.
static void on_read(uv_stream_t *stream, ssize_t count, const uv_buf_t *buffer) {
    (void)buffer;
    if (count == 0) return;
    uv_read_stop(stream);
    wake(stream->data, count);
}

static void on_written(uv_write_t *request, int status) { wake(request->handle->data, status); }

static void on_closed(uv_handle_t *handle) { free(handle->data); }

// Gives a count, or UV_EOF or another error.
static ssize_t read_some(connection *client, char *data, unsigned size) {
    client->buffer = uv_buf_init(data, size);
    int error = uv_read_start((uv_stream_t *)&client->tcp, lend_buffer, on_read);
    return error ? error : RAISE(client->io, WAIT, 0);
}

// A suspended stack stays where it is, so libuv may point at the request and the data.
static int write_all(connection *client, char *data, unsigned size) {
    uv_stream_t *stream = (uv_stream_t *)&client->tcp;
    uv_buf_t rest = uv_buf_init(data, size);
    int sent = uv_try_write(stream, &rest, 1);
    if (sent == (int)size) return 0;
    if (sent > 0) rest = uv_buf_init(data + sent, size - (unsigned)sent);
    else if (sent != UV_EAGAIN) return sent;
    uv_write_t request;
    int error = uv_write(&request, stream, &rest, 1, on_written);
    return error ? error : (int)RAISE(client->io, WAIT, 0);
}

static trek_word echo(void *env, trek_handler io) {
    connection *client = env;
    client->io = io;
    char data[2048];
    ssize_t count = 0;
    while ((count = read_some(client, data, sizeof data)) > 0)
        if (write_all(client, data, (unsigned)count) < 0) break;
    uv_close((uv_handle_t *)&client->tcp, on_closed);
    return 0;
}

static void require(int result) {
    if (result >= 0) return;
    (void)fprintf(stderr, "Error: %s\n", uv_strerror(result));
    exit(1);
}

// Out of descriptors, libuv hangs up on new clients and goes on listening.
static void on_connection(uv_stream_t *listener, int status) {
    if (status < 0) return;
    connection *client = malloc(sizeof *client);
    require(client ? uv_tcp_init(listener->loop, &client->tcp) : UV_ENOMEM);
    client->tcp.data = client;
    if (uv_accept(listener, (uv_stream_t *)&client->tcp) < 0 || uv_tcp_nodelay(&client->tcp, 1) < 0)
        uv_close((uv_handle_t *)&client->tcp, on_closed);
    else HANDLE(echo, client, TREK_ONESHOT(on_wait));
}

int main(int argc, char **argv) {
    char *end = NULL;
    long port = argc == 2 ? strtol(argv[1], &end, 10) : -1;
    if (port < 0 || port > UINT16_MAX || end == argv[1] || *end) {
        (void)fprintf(stderr, "Usage: %s <port>\n", argv[0]);
        return 1;
    }
    // Or a write to a client that has gone would end the process.
    (void)signal(SIGPIPE, SIG_IGN);

    uv_loop_t loop;
    uv_tcp_t listener;
    struct sockaddr_in address;
    require(uv_loop_init(&loop));
    require(uv_tcp_init(&loop, &listener));
    require(uv_ip4_addr("127.0.0.1", (int)port, &address));
    require(uv_tcp_bind(&listener, (struct sockaddr *)&address, 0));
    require(uv_listen((uv_stream_t *)&listener, SOMAXCONN, on_connection));
    require(uv_tcp_getsockname(&listener, (struct sockaddr *)&address, &(int){sizeof address}));
    printf("listening on 127.0.0.1:%d\n", ntohs(address.sin_port));
    (void)fflush(stdout);
    return uv_run(&loop, UV_RUN_DEFAULT);
}
