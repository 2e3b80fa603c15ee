/* The usual paths of the macros, inline. Each falls back on the function of its name. Private. */
#ifndef TREK_HANDLER_H
#define TREK_HANDLER_H

#include "segment.h"

typedef trek_word (*trek_plain_clause)(void *env, trek_word arg);
typedef trek_word (*trek_capturing_clause)(void *env, trek_word arg, trek_cont k);

/* A handler on a thread's own stack. A raise takes its address only from `self`, which is null
 * unless it can abort. So a frame of tail clauses does not escape, and the compiler can dissolve
 * it. */
typedef struct trek_root_frame {
    trek_frame frame;
    struct trek_root_frame *self;
} trek_root_frame;

/* Asks for the body inline, as its raises look costly until their handler is known. */
TREK_INLINE __attribute__((__flatten__)) trek_word trek_inline_body(trek_body body, void *env,
                                                                    trek_handler handler) {
    return body(env, handler);
}

/* The library sees the C++ runtime of an executable by itself. */
TREK_INLINE void trek_before_handle(void) {
#if defined(__cplusplus) && defined(TREK_IN_MODULE_)
    if (TREK_UNLIKELY(!trek_thread_get()->has_sought_cxx_runtime)) trek_seek_cxx_runtime();
#endif
}

/* Whether the thread is handling or throwing a C++ exception. */
TREK_INLINE bool trek_has_exceptions(const trek_thread *thread) {
    const trek_exceptions *exceptions = thread->exceptions;
    return exceptions && (exceptions->caught | exceptions->uncaught);
}

/* A thread's own stack is never copied, so a handler there is just its frame's address, and the
 * compiler can see through a raise to it. */
TREK_INLINE trek_word trek_inline_handle(trek_body body, void *env, const trek_clause *clauses,
                                         trek_clause *spare, size_t count) {
    unsigned kinds = 0;
    for (size_t operation = 0; operation < count; operation++)
        kinds |= 1U << (clauses[operation].kind & 31);
    if (kinds & ~(1U << TREK_KIND_TAIL | 1U << TREK_KIND_ABORT))
        return trek_handle(body, env, clauses, count);

    trek_thread *thread = trek_thread_get();
    bool can_abort = kinds & 1U << TREK_KIND_ABORT;
    trek_segment *root = can_abort ? thread->plain_root : thread->root;
    if (thread->current != root || (can_abort && (!root || trek_has_exceptions(thread)))) {
        /* The library gets a copy, so that the table does not escape either. */
        __builtin_memcpy(spare, clauses, count * sizeof *spare);
        return trek_handle(body, env, spare, count);
    }

    trek_root_frame own = {{clauses, env, count, {0}}, NULL};
    if (!can_abort) return trek_inline_body(body, env, (trek_handler)&own);

    own.self = &own;
    uint32_t label_count = root->label_count;
    trek_outcome outcome =
        trek_switch_guard((uintptr_t)env, (uintptr_t)&own, &own.frame.landing, (uintptr_t)body);
    if (!outcome.code) return outcome.value;
    root->label_count = label_count;
    if (TREK_UNLIKELY(trek_has_exceptions(thread))) trek_end_exceptions();
    trek_word value = ((trek_plain_clause)outcome.code)(env, outcome.value);
    uintptr_t tail = thread->tail;
    if (TREK_LIKELY(!tail)) return value;
    thread->tail = 0;
    if (trek_needs_real_call()) return trek_resume_target(tail, value);
    return trek_jump_resume_any(tail, value);
}

/* Aborts to a handler on the current segment, which has no clean-up. */
TREK_INLINE __attribute__((__noreturn__)) void trek_inline_abort(trek_segment *segment,
                                                                 const trek_frame *frame,
                                                                 trek_clause clause,
                                                                 trek_word arg) {
    uintptr_t landing = frame->landing.offset ? (uintptr_t)&frame->landing : 0;
    trek_jump_unwind(segment, (uintptr_t)clause.function, (uintptr_t)frame->env, arg, landing);
}

/* Raises to the handler that `segment` was made for. No other handler on it can capture. */
TREK_INLINE trek_word trek_inline_raise_at_base(trek_segment *segment, trek_handler handler,
                                                uintptr_t operation, trek_word arg) {
    const trek_frame *frame = (const trek_frame *)segment->base;
    if (TREK_UNLIKELY(operation >= frame->count)) return trek_raise(handler, operation, arg);
    /* Its clauses follow its frame. */
    trek_clause clause = ((const trek_clause *)(frame + 1))[operation];
    if (TREK_LIKELY(clause.kind >= TREK_KIND_ONESHOT && clause.kind <= TREK_KIND_VIRTUAL)) {
        if (trek_needs_real_call()) return trek_raise(handler, operation, arg);
        segment->kind = (uint8_t)clause.kind;
        return trek_jump_capture(segment, (uintptr_t)clause.function, (uintptr_t)frame->env, arg,
                                 segment->ticket);
    }
    if (clause.kind == TREK_KIND_TAIL) return ((trek_plain_clause)clause.function)(frame->env, arg);
    if (TREK_UNLIKELY(segment->cleanup || clause.kind != TREK_KIND_ABORT))
        return trek_raise(handler, operation, arg);
    trek_inline_abort(segment, frame, clause, arg);
}

TREK_INLINE trek_word trek_inline_raise_at_root(const trek_root_frame *own, uintptr_t operation,
                                                trek_word arg) {
    if (TREK_UNLIKELY(operation >= own->frame.count))
        trek_refuse_operation(operation, own->frame.count);
    trek_clause clause = own->frame.clauses[operation];
    if (clause.kind == TREK_KIND_TAIL)
        return ((trek_plain_clause)clause.function)(own->frame.env, arg);
    trek_thread *thread = trek_thread_get();
    trek_segment *root = thread->root;
    if (!root || root != thread->current || root->cleanup)
        return trek_raise((trek_handler)own->self, operation, arg);
    trek_inline_abort(root, &own->self->frame, clause, arg);
}

TREK_INLINE trek_word trek_inline_raise(trek_handler handler, uintptr_t operation, trek_word arg) {
    trek_label label = (uintptr_t)handler;
    if (TREK_UNLIKELY(!(label & TREK_LABEL_TAG)))
        return trek_inline_raise_at_root((const trek_root_frame *)handler, operation, arg);
    trek_segment *segment = trek_thread_current();
    if (TREK_UNLIKELY(!segment)) return trek_raise(handler, operation, arg);
    if (TREK_LIKELY(segment->label == label))
        return trek_inline_raise_at_base(segment, handler, operation, arg);
    trek_entry *entry;
    if (!trek_label_find(segment, label, &entry)) return trek_raise(handler, operation, arg);
    const trek_frame *frame = (const trek_frame *)(segment->top - entry->depth);
    if (TREK_UNLIKELY(operation >= frame->count)) trek_refuse_operation(operation, frame->count);
    trek_clause clause = frame->clauses[operation];
    if (clause.kind == TREK_KIND_TAIL) return ((trek_plain_clause)clause.function)(frame->env, arg);
    if (TREK_UNLIKELY(segment->cleanup || clause.kind != TREK_KIND_ABORT))
        return trek_raise(handler, operation, arg);
    trek_inline_abort(segment, frame, clause, arg);
}

/* Uses `k` up and returns its segment, unless that takes a copy, an error or starting the thread.
 */
TREK_INLINE trek_segment *trek_cont_take(trek_cont k, bool is_final) {
    trek_segment *segment = trek_ticket_segment((uintptr_t)k);
    if (TREK_UNLIKELY(!segment || segment->ticket != (uintptr_t)k || !trek_thread_current()))
        return NULL;
    if (!is_final && segment->kind != TREK_KIND_ONESHOT) return NULL;
    segment->ticket = (uintptr_t)k + TREK_TICKET_STEP;
    return segment;
}

TREK_INLINE trek_word trek_inline_resume(trek_cont k, trek_word value, bool is_final) {
    if (trek_needs_real_call())
        return is_final ? trek_resume_final(k, value) : trek_resume(k, value);
    trek_segment *segment = trek_cont_take(k, is_final);
    if (segment) return trek_jump_resume(segment, value);
    return trek_jump_resume_any(trek_cont_prepare(k, is_final, false), value);
}

/* The switch that ran the clause resumes once the clause has returned. */
TREK_INLINE trek_word trek_inline_resume_tail(trek_cont k, trek_word value, bool is_final) {
    trek_segment *segment = trek_cont_take(k, is_final);
    if (!segment) return is_final ? trek_resume_final_tail(k, value) : trek_resume_tail(k, value);
    trek_thread_get()->tail = (uintptr_t)segment;
    return value;
}

#endif
