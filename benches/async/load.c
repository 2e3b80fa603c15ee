// usage: load CONNECTIONS BYTES REQUESTS SERVER
//
// Starts an echo server, and sends it that many requests over 127.0.0.1, one at a time on each
// connection. Every reply is compared with its request. It prints the seconds that they took, the
// server's processor seconds meanwhile, and the most bytes that the server gained, page tables
// included.
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <err.h>
#include <netinet/tcp.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

enum { MOST_BYTES = 32 << 10, PATTERNS = 251, BATCH = 256, PATIENCE_MS = 20000 };

typedef struct {
    int descriptor;
    size_t received, pattern;
} client;

static char patterns[MOST_BYTES + PATTERNS];
static size_t request_size;

static long need(long result, const char *what) {
    if (result < 0) err(1, "%s", what);
    return result;
}

// Keeps this process on the first processor that it may use, or the last.
static void pin(int is_last) {
    cpu_set_t allowed, chosen;
    need(sched_getaffinity(0, sizeof allowed, &allowed), "sched_getaffinity");
    int cpu = is_last ? CPU_SETSIZE - 1 : 0;
    while (!CPU_ISSET(cpu, &allowed)) cpu += is_last ? -1 : 1;
    CPU_ZERO(&chosen);
    CPU_SET(cpu, &chosen);
    need(sched_setaffinity(0, sizeof chosen, &chosen), "sched_setaffinity");
}

static pid_t start_server(const char *path, int *port) {
    int ends[2];
    need(pipe(ends), "pipe");
    pid_t server = (pid_t)need(fork(), "fork");
    pin(server == 0);
    if (server == 0) {
        need(prctl(PR_SET_PDEATHSIG, SIGKILL), "prctl");
        need(dup2(ends[1], STDOUT_FILENO), "dup2");
        need(execl(path, path, "0", NULL), path);
    }
    close(ends[1]);
    char line[64] = "";
    need(read(ends[0], line, sizeof line - 1), "read");
    const char *colon = strchr(line, ':');
    if (!colon) errx(1, "%s did not say its port", path);
    *port = (int)strtol(colon + 1, NULL, 10);
    return server;
}

static long memory_of(pid_t process) {
    char line[256];
    (void)snprintf(line, sizeof line, "/proc/%d/status", process);
    FILE *status = fopen(line, "r");
    if (!status) err(1, "%s", line);
    long kib = 0;
    while (fgets(line, sizeof line, status))
        if (strncmp(line, "VmHWM:", 6) == 0 || strncmp(line, "VmPTE:", 6) == 0)
            kib += strtol(line + 6, NULL, 10);
    (void)fclose(status);
    return kib * 1024;
}

static double seconds_on(clockid_t clock) {
    struct timespec now;
    need(clock_gettime(clock, &now), "clock_gettime");
    return (double)now.tv_sec + (double)now.tv_nsec * 1e-9;
}

static void connect_to(int port, int poller, client *self) {
    struct sockaddr_in address = {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {0}};
    int descriptor = self->descriptor = (int)need(socket(AF_INET, SOCK_STREAM, 0), "socket");
    need(setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)), "setsockopt");
    // No port stays in TIME_WAIT for the next run.
    struct linger reset = {1, 0};
    need(setsockopt(descriptor, SOL_SOCKET, SO_LINGER, &reset, sizeof reset), "setsockopt");
    need(connect(descriptor, (struct sockaddr *)&address, sizeof address), "connect");
    struct epoll_event event = {EPOLLIN, {.ptr = self}};
    need(epoll_ctl(poller, EPOLL_CTL_ADD, descriptor, &event), "epoll_ctl");
}

static void ask(client *self, long number) {
    self->received = 0;
    self->pattern = (size_t)(number % PATTERNS);
    ssize_t sent = send(self->descriptor, patterns + self->pattern, request_size, MSG_NOSIGNAL);
    if ((size_t)need(sent, "send") != request_size) errx(1, "a request was cut short");
}

static int is_answered(client *self) {
    static char reply[MOST_BYTES];
    size_t count = (size_t)need(recv(self->descriptor, reply, sizeof reply, 0), "recv");
    if (count == 0 || count > request_size - self->received ||
        memcmp(reply, patterns + self->pattern + self->received, count) != 0)
        errx(1, "the server gave a wrong reply");
    return (self->received += count) == request_size;
}

static void exchange(int poller, client *clients, long count, long requests) {
    long asked = 0;
    for (; asked < count && asked < requests; asked++) ask(&clients[asked], asked);
    for (long answered = 0; answered < requests;) {
        struct epoll_event events[BATCH];
        long ready = need(epoll_wait(poller, events, BATCH, PATIENCE_MS), "epoll_wait");
        if (ready == 0) errx(1, "the server stopped answering");
        for (long index = 0; index < ready; index++) {
            if (!is_answered(events[index].data.ptr)) continue;
            answered++;
            if (asked < requests) ask(events[index].data.ptr, asked++);
        }
    }
}

static void allow_descriptors(rlim_t count) {
    struct rlimit limit;
    need(getrlimit(RLIMIT_NOFILE, &limit), "getrlimit");
    if (limit.rlim_max < count) errx(1, "this needs `ulimit -Hn` of %ld or more", (long)count);
    limit.rlim_cur = count;
    need(setrlimit(RLIMIT_NOFILE, &limit), "setrlimit");
}

int main(int argc, char **argv) {
    if (argc != 5) errx(2, "usage: load CONNECTIONS BYTES REQUESTS SERVER");
    long count = strtol(argv[1], NULL, 10), requests = strtol(argv[3], NULL, 10);
    request_size = strtoul(argv[2], NULL, 10);
    if (count < 1 || request_size < 1 || request_size > MOST_BYTES) errx(2, "bad count or size");
    for (size_t index = 0; index < sizeof patterns; index++) patterns[index] = (char)index;
    allow_descriptors((rlim_t)count + 64);

    int port = 0, poller = (int)need(epoll_create1(EPOLL_CLOEXEC), "epoll_create1");
    pid_t server = start_server(argv[4], &port);
    clockid_t server_clock = 0;
    client *clients = calloc((size_t)count, sizeof *clients);
    if (!clients || clock_getcpuclockid(server, &server_clock)) errx(1, "cannot set up");
    long memory = memory_of(server);
    // A request on each batch keeps the listener's backlog short.
    for (long first = 0; first < count; first += BATCH) {
        long batch = count - first < BATCH ? count - first : BATCH;
        for (long index = 0; index < batch; index++)
            connect_to(port, poller, &clients[first + index]);
        exchange(poller, clients + first, batch, batch);
    }

    double start = seconds_on(CLOCK_MONOTONIC), busy = seconds_on(server_clock);
    exchange(poller, clients, count, requests);
    printf("%f %f ", seconds_on(CLOCK_MONOTONIC) - start, seconds_on(server_clock) - busy);
    printf("%ld\n", memory_of(server) - memory);
    kill(server, SIGKILL);
    waitpid(server, NULL, 0);
    free(clients);
}
