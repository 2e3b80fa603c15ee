// The model: a stack is an array of frames, and a continuation is a copy of a slice of it.
#include "script.h"

#include <stdbool.h>
#include <string.h>

enum { MOST_FRAMES = 120, FREE_STEPS = 400 };

typedef enum { ACTIVATION, CLAUSE_ACTIVATION, LIGHT_HANDLER, HANDLER, CLEANUP } frame_kind;

typedef struct {
    frame_kind kind;
    uintptr_t local;
    size_t handler;
    // For a HANDLER, which stack its segment runs on. In-place copies have the same one.
    size_t stack;
} frame;

typedef struct {
    frame frames[MOST_FRAMES];
    size_t depth;
} chain;

typedef struct {
    chain held;
    operation kind;
    bool usable;
} continuation;

typedef struct {
    uint64_t random;
    chain running;
    continuation continuations[FREE_STEPS];
    size_t continuation_count;
    size_t handler_count;
    size_t stack_count;
    uintptr_t cleaned;
    // What the step that is being written passes on.
    uintptr_t value;
} model;

static size_t below(model *m, size_t bound) {
    m->random = m->random * 6364136223846793005U + 1442695040888963407U;
    return (m->random >> 33) % bound;
}

static frame *top(model *m) { return &m->running.frames[m->running.depth - 1]; }
static void push(model *m, frame added) { m->running.frames[m->running.depth++] = added; }
static void deliver(model *m, uintptr_t value) { top(m)->local = mix(top(m)->local, value); }
static void activate(model *m, frame_kind kind) {
    push(m, (frame){.kind = kind, .local = mix(0, m->value)});
}
static bool is_activation(const frame *f) {
    return f->kind == ACTIVATION || f->kind == CLAUSE_ACTIVATION;
}

// A clean-up sees the variable of the activation that it stands in.
static void unwind(model *m, chain *frames, size_t depth) {
    for (; frames->depth > depth; frames->depth--) {
        const frame *last = &frames->frames[frames->depth - 1];
        if (last->kind == CLEANUP) m->cleaned = mix(m->cleaned, last[-1].local);
    }
}

static void return_from_activation(model *m) {
    m->running.depth--;
    if (m->running.depth == 0) return;
    if (!is_activation(top(m))) unwind(m, &m->running, m->running.depth - 1);
    deliver(m, m->value);
}

// A handler is hidden by a copy of itself further in, and by being swapped out.
static bool can_raise_to(const chain *running, size_t index) {
    const frame *frames = running->frames;
    if (frames[index].kind != LIGHT_HANDLER && frames[index].kind != HANDLER) return false;
    size_t stack = 0;
    for (size_t i = 0; i <= index; i++) stack = frames[i].kind == HANDLER ? frames[i].stack : stack;
    for (size_t i = index + 1; i < running->depth; i++) {
        if (frames[i].handler == frames[index].handler) return false;
        if (frames[i].kind == HANDLER && frames[i].stack == stack) return false;
    }
    return true;
}

static bool try_raise(model *m, step *next) {
    size_t index = below(m, m->running.depth);
    if (!can_raise_to(&m->running, index)) return false;
    frame *handler = &m->running.frames[index];
    next->target = handler->handler;
    next->operation = (operation)below(m, handler->kind == HANDLER ? OPERATIONS : ONESHOT);
    if (next->operation == ABORT && below(m, 4) != 0) return false;

    // The env of a light handler is its installer's variable.
    if (next->operation == ABORT) unwind(m, &m->running, index);
    if (handler->kind == LIGHT_HANDLER) handler[-1].local = mix(handler[-1].local, m->value);
    if (next->operation >= ONESHOT) {
        continuation *k = &m->continuations[m->continuation_count++];
        k->kind = next->operation;
        k->usable = true;
        k->held.depth = m->running.depth - index;
        memcpy(k->held.frames, handler, k->held.depth * sizeof(frame));
        m->running.depth = index;
    }
    activate(m, next->operation >= ONESHOT ? CLAUSE_ACTIVATION : ACTIVATION);
    return true;
}

static bool try_continuation(model *m, step *next) {
    if (m->continuation_count == 0) return false;
    next->target = m->continuation_count - 1 - below(m, 1 + below(m, m->continuation_count));
    continuation *k = &m->continuations[next->target];
    bool is_tail = next->action == DO_RESUME_TAIL || next->action == DO_RESUME_FINAL_TAIL;
    if (!k->usable || m->running.depth + k->held.depth > MOST_FRAMES) return false;
    if (is_tail && top(m)->kind != CLAUSE_ACTIVATION) return false;

    k->usable = k->kind != ONESHOT && (next->action == DO_RESUME || next->action == DO_RESUME_TAIL);
    if (next->action == DO_DISCARD) unwind(m, &k->held, 0);
    if (next->action == DO_DISCARD || next->action == DO_DROP) {
        deliver(m, 0);
        return true;
    }
    m->running.depth -= is_tail;
    for (size_t i = 0; i < k->held.depth; i++) {
        push(m, k->held.frames[i]);
        if (k->usable && k->kind == VIRTUAL) top(m)->stack = ++m->stack_count;
    }
    deliver(m, m->value);
    return true;
}

static bool try_action(model *m, step *next) {
    if (next->action == DO_RETURN) {
        if (m->running.depth == 1) return false;
        return_from_activation(m);
        return true;
    }
    if (next->action > DO_RAISE) return try_continuation(m, next);
    if (m->running.depth + 2 > MOST_FRAMES) return false;
    if (next->action == DO_RAISE) return try_raise(m, next);

    frame_kind kind = next->action == DO_HANDLE ? HANDLER : LIGHT_HANDLER;
    if (next->action == DO_FINALLY) push(m, (frame){.kind = CLEANUP});
    else push(m, (frame){.kind = kind, .handler = ++m->handler_count, .stack = ++m->stack_count});
    activate(m, ACTIVATION);
    return true;
}

static step *begin_step(model *m, script *out) {
    m->value = out->length;
    step *next = &out->steps[out->length++];
    *next = (step){.action = DO_RETURN, .local = top(m)->local, .cleaned = m->cleaned};
    return next;
}

void write_script(script *out, uint64_t seed) {
    static model m;
    m.random = seed;
    m.running.depth = m.continuation_count = m.handler_count = m.stack_count = 0;
    m.cleaned = m.value = out->length = 0;
    activate(&m, ACTIVATION);

    // Each seed favours other actions, so that some runs go deep and others wide.
    size_t weights[ACTIONS];
    for (size_t i = 0; i < ACTIONS; i++)
        weights[i] = 1 + below(&m, i == DO_RAISE || i == DO_RESUME ? 40 : 6);
    while (out->length < FREE_STEPS) {
        step *next = begin_step(&m, out);
        do next->action = (action)below(&m, ACTIONS);
        while (below(&m, 40) >= weights[next->action] || !try_action(&m, next));
    }

    for (size_t i = 0; i < m.continuation_count; i++) {
        if (!m.continuations[i].usable) continue;
        step *next = begin_step(&m, out);
        next->action = DO_DROP;
        next->target = i;
        deliver(&m, 0);
    }
    while (m.running.depth > 0) {
        begin_step(&m, out);
        return_from_activation(&m);
    }
}
