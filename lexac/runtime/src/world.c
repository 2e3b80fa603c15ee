/* Stopping the threads for a collection.
 *
 * Boehm cannot stop a thread in the middle of a switch, so it knows of none. Threads stop
 * themselves instead, when they refill a free list and when they fork or finish a branch.
 *
 * On a weakly ordered machine: a thread stops by a release of `is_running`, which the collector
 * acquires, so it sees that thread's frames and blocks. The thread runs again only after the heap's
 * lock, or after an acquire of the release that cleared `is_stopping`, so it sees the collector's
 * writes. A relaxed store is made only under that lock, which a collector must take first.
 */
#include "runtime.h"

#include <pthread.h>
#include <sched.h>
#include <time.h>

/* A thread that allocates nothing may not stop for a long time. */
enum { PATIENCE_NS = 500 * 1000 };

_Thread_local lexa_thread lexa_this_thread;
_Thread_local lexa_mutator lexa_this_mutator;
lexa_mutator *lexa_mutators;

static pthread_mutex_t heap_lock = PTHREAD_MUTEX_INITIALIZER;
static atomic_bool is_stopping;

static int64_t now_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000000 + now.tv_nsec;
}

/* A small heap is collected in less time than it takes to wake a thread. */
static void take_heap_lock(void) {
    for (int64_t deadline = 0; pthread_mutex_trylock(&heap_lock) != 0; sched_yield()) {
        if (!deadline) deadline = now_ns() + PATIENCE_NS;
        if (now_ns() < deadline) continue;
        pthread_mutex_lock(&heap_lock);
        return;
    }
}

void lexa_start_running(void) {
    lexa_mutator *self = &lexa_this_mutator;
    if (TREK_LIKELY(self->thread)) {
        /* Both are sequentially consistent: either we see the collector's flag, or it sees ours. */
        atomic_store(&self->is_running, true);
        if (TREK_LIKELY(!atomic_load(&is_stopping))) return;
        atomic_store(&self->is_running, false);
    }
    take_heap_lock();
    if (!self->thread) {
        self->thread = &lexa_this_thread;
        self->next = lexa_mutators;
        lexa_mutators = self;
    }
    atomic_store_explicit(&self->is_running, true, memory_order_relaxed);
    pthread_mutex_unlock(&heap_lock);
}

/* Unless `fork` is null, the running chain stays live from `sp`, until the caller unlinks `fork`. */
void lexa_stop_running(lexa_fork *fork, uintptr_t sp) {
    lexa_mutator *self = &lexa_this_mutator;
    if (fork) {
        *fork = (lexa_fork){lexa_current(), sp, self->forks};
        self->forks = fork;
    }
    atomic_store_explicit(&self->is_running, false, memory_order_release);
}

/* Call it aside, so that the current segment has a context. */
void lexa_lock_heap(lexa_fork *fork) {
    lexa_stop_running(fork, 0);
    take_heap_lock();
}

void lexa_unlock_heap(const lexa_fork *fork) {
    lexa_this_mutator.forks = fork->outer;
    atomic_store_explicit(&lexa_this_mutator.is_running, true, memory_order_relaxed);
    pthread_mutex_unlock(&heap_lock);
}

/* Unless it `must`, it gives up on a thread that is slow to stop. */
bool lexa_stop_world(bool must) {
    atomic_store(&is_stopping, true);
    int64_t deadline = 0;
    for (lexa_mutator *other = lexa_mutators; other; other = other->next) {
        while (atomic_load(&other->is_running)) {
            if (!deadline) deadline = now_ns() + PATIENCE_NS;
            if (now_ns() < deadline) {
                sched_yield();
            } else if (must) {
                nanosleep(&(struct timespec){0, PATIENCE_NS}, NULL);
            } else {
                lexa_start_world();
                return false;
            }
        }
    }
    return true;
}

void lexa_start_world(void) {
    atomic_store_explicit(&is_stopping, false, memory_order_release);
}
