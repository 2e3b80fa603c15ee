/* Timers, which fire once and never early. */
#include "glue.h"

enum { NS_PER_MS = 1000 * 1000 };

typedef struct {
    hold hold;
    uv_timer_t uv;
    lexa_word action;
} timer;

lexa_word lexa_timer_now(void) { return (lexa_word)(uv_hrtime() / NS_PER_MS); }

bool lexa_timer_is_over(lexa_word word) { return !((timer *)word)->action; }

static void close_timer(hold *thing) {
    timer *self = (timer *)thing;
    if (!self->action) return;
    self->action = 0;
    ((event_loop *)self->uv.loop->data)->timers--;
    lexa_loop_close_handle((uv_handle_t *)&self->uv);
}

static void on_timer(uv_timer_t *handle) {
    timer *self = handle->data;
    lexa_loop_complete(handle->loop->data, self->action);
    close_timer(&self->hold);
}

lexa_word lexa_timer_start(lexa_word word, lexa_word milliseconds, lexa_word action) {
    event_loop *loop = (event_loop *)word;
    timer *self = NEW(timer);
    self->action = action;
    uv_timer_init(&loop->uv, &self->uv);
    self->uv.data = self;
    /* libuv counts from the start of its last turn, in whole milliseconds rounded down. */
    uint64_t lag = (uint64_t)lexa_timer_now() + 1 - uv_now(&loop->uv);
    uv_timer_start(&self->uv, on_timer, milliseconds > 0 ? (uint64_t)milliseconds + lag : 0, 0);
    loop->timers++;
    lexa_loop_hold(loop, &self->hold, close_timer);
    return (lexa_word)self;
}

void lexa_timer_stop(lexa_word word) { close_timer((hold *)word); }
