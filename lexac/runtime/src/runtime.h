/* What the runtime's files share. */
#ifndef LEXA_RUNTIME_H
#define LEXA_RUNTIME_H

/* No frame of the runtime is ever captured, so each stays on its thread. */
#define LEXA_PARALLEL 0

#include <lexa.h>
#include <stdatomic.h>

/* Frames that wait in `par`: the chain from `segment` outward, live from `sp`. */
typedef struct lexa_fork {
    trek_segment *segment;
    uintptr_t sp;
    struct lexa_fork *outer;
} lexa_fork;

/* A thread that runs Lexa. The collector changes one only while it is not running. */
typedef struct lexa_mutator {
    atomic_bool is_running;
    lexa_thread *thread;
    lexa_fork *forks;
    lexa_token *free_tokens;
    /* The tokens that it has given to segments. */
    lexa_token **tokens;
    size_t token_count, token_capacity;
    /* Bytes of frames that it has captured with new tokens, and not yet counted. */
    size_t captured;
    /* In this cycle of the collector. */
    bool has_allocated;
    struct lexa_mutator *next;
} lexa_mutator;

extern _Thread_local lexa_mutator lexa_this_mutator __attribute__((__tls_model__("local-exec")));

/* world.c: which threads are running, and the lock around Boehm. */
extern lexa_mutator *lexa_mutators;
void lexa_start_running(void);
void lexa_stop_running(lexa_fork *fork, uintptr_t sp);
void lexa_lock_heap(lexa_fork *fork);
void lexa_unlock_heap(const lexa_fork *fork);
bool lexa_stop_world(bool must);
void lexa_start_world(void);

/* boehm.c. All but the first need the heap's lock. */
void lexa_start_boehm(bool scans_statics);
void lexa_note_failed_allocation(void);
/* Collects once. The world is stopped. */
void lexa_run_boehm(void);

/* collector.c. All but the first need the heap's lock. */
void lexa_start_collector(bool scans_statics);
void lexa_count_allocation(size_t bytes);
void lexa_collect(void);
extern int lexa_block_kind, lexa_token_kind;

/* errors.c */
void lexa_catch_faults(void);
void lexa_flush_output(void);
LEXA_FAILS void lexa_exit_failing(void);
LEXA_FAILS void lexa_fail_inactive(lexa_where where, const char *what);
LEXA_FAILS void lexa_out_of_memory(void);

#endif
