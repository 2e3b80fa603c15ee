/* Host names, on libuv's thread pool. */
#include "glue.h"

#include <ctype.h>
#include <string.h>

typedef struct {
    hold hold;
    uv_getaddrinfo_t uv;
    event_loop *loop;
    lexa_word on_done, outcome;
} name_request;

/* An IPv6 address has a colon, which no name has. */
bool lexa_name_needs_lookup(lexa_word host) {
    const char *text = (const char *)host;
    struct sockaddr_in address;
    if (!lexa_is_address(host) || !*text || uv_ip4_addr(text, 0, &address) == 0) return false;
    for (; *text; text++)
        if (isascii(*text) && !isalnum(*text) && !strchr(".-_", *text)) return false;
    return true;
}

static lexa_word numeric_addresses(const struct addrinfo *all) {
    static const int families[] = {AF_INET, AF_INET6};
    lexa_word queue = lexa_queueMake(NULL);
    for (size_t index = 0; index < sizeof families / sizeof *families; index++) {
        for (const struct addrinfo *one = all; one; one = one->ai_next) {
            if (one->ai_family != families[index]) continue;
            char *text = lexa_allocate_bytes(NI_MAXHOST);
            if (getnameinfo(one->ai_addr, one->ai_addrlen, text, NI_MAXHOST, NULL, 0,
                            NI_NUMERICHOST) == 0)
                lexa_queueEnq(queue, (lexa_word)text, NULL);
        }
    }
    return lexa_queueIsEmpty(queue, NULL) ? UV_EAI_NODATA : queue;
}

static void on_resolved(uv_getaddrinfo_t *request, int status, struct addrinfo *all) {
    name_request *self = request->data;
    self->outcome = status < 0 ? status : numeric_addresses(all);
    uv_freeaddrinfo(all);
    lexa_loop_complete(self->loop, self->on_done);
    lexa_loop_release(&self->hold);
}

/* Whether or not this succeeds, the callback comes. */
void lexa_name_cancel(lexa_word request) {
    name_request *self = (name_request *)request;
    if (lexa_async_must_wait(self->outcome)) uv_cancel((uv_req_t *)&self->uv);
}

static void cancel_request(hold *thing) { lexa_name_cancel((lexa_word)thing); }

lexa_word lexa_name_look_up(lexa_word loop, lexa_word host, lexa_word on_done) {
    name_request *self = NEW(name_request);
    self->loop = (event_loop *)loop;
    self->on_done = on_done;
    self->uv.data = self;
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM};
    int error =
        uv_getaddrinfo(&self->loop->uv, &self->uv, on_resolved, (const char *)host, NULL, &hints);
    self->outcome = error ? error : LEXA_ASYNC_NOT_YET;
    if (!error) lexa_loop_hold(self->loop, &self->hold, cancel_request);
    return (lexa_word)self;
}

lexa_word lexa_name_addresses(lexa_word request) { return ((name_request *)request)->outcome; }
