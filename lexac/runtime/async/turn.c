/* A turn of the loop: one call of uv_run.
 *
 * libuv polls again for as long as it gets 1,024 events, up to 48 times. If the tasks waited for all
 * that, what each event touched would have left the cache. So uv_run has a stack of its own, and
 * pauses in a callback while they run. To libuv, that callback then does whatever they do.
 */
#include "glue.h"

#include <stdio.h>

enum {
    COMPLETIONS_PER_PAUSE = 64,
    PREFETCHED_TASKS = 16,
    /* Timers, and changes to what is watched, wait for the next turn. After this long the turn stops
     * pausing, so that the sockets run dry and it ends. */
    PATIENCE_NS = 50 * 1000 * 1000,
};

void lexa_loop_complete(event_loop *loop, lexa_word action) {
    lexa_queueEnq(loop->completions, action, "async_run");
    /* Before 1.45, libuv runs the timers that are due and then blocks all the same. */
    uv_stop(&loop->uv);
}

void lexa_loop_pause_if_due(event_loop *loop) {
    if (((const lexa_vector *)loop->completions)->length < COMPLETIONS_PER_PAUSE) return;
    bool is_awaited = loop->timers > 0 || loop->has_new_watches;
    if (loop->is_ending || (is_awaited && uv_hrtime() - loop->turn_start > PATIENCE_NS)) return;
    loop->paused = lexa_current();
    trek_jump_pass(loop->paused, 0, 0);
}

static void go_on(event_loop *loop) {
    trek_segment *paused = loop->paused;
    loop->paused = NULL;
    trek_jump_resume(paused, 0);
}

void lexa_loop_turn(lexa_word word, lexa_word may_block) {
    event_loop *loop = (event_loop *)word;
    /* A failed write leaves the stream's error set, which lexa_run reports. */
    if (may_block) (void)fflush(stdout);
    if (loop->paused) {
        go_on(loop);
        return;
    }
    loop->turn_start = uv_hrtime();
    loop->has_new_watches = false;
    uv_run_mode mode = may_block ? UV_RUN_ONCE : UV_RUN_NOWAIT;
    trek_jump_enter(lexa_new_segment(0), (uintptr_t)uv_run, (uintptr_t)&loop->uv, mode);
}

void lexa_loop_end_turn(event_loop *loop) {
    loop->is_ending = true;
    if (loop->paused) go_on(loop);
}

void lexa_async_prefetch(lexa_word queue, lexa_word field, lexa_word tasks_run) {
    const lexa_vector *ring = (const lexa_vector *)queue;
    if (tasks_run % PREFETCHED_TASKS != 0) return;
    for (lexa_word index = 0; index < ring->length && index < PREFETCHED_TASKS; index++) {
        lexa_word task = LEXA_WORDS(ring->items)[(ring->first + index) & (ring->capacity - 1)];
        lexa_word k = LEXA_WORDS(task)[field];
        if (!k) continue;
        const trek_segment *segment = ((const lexa_token *)(k & -LEXA_TOKEN_SIZE))->segment;
        __builtin_prefetch((const char *)segment->base - sizeof(lexa_word), 1);
        __builtin_prefetch((const void *)segment->sp);
        __builtin_prefetch((const char *)segment->sp + TREK_CONTEXT_SIZE);
    }
}
