/* `par`, over trek_par. A thread counts as stopped whenever it is not in a branch. */
#include "runtime.h"

typedef struct {
    lexa_word *closures;
    size_t count;
} branches;

/* Wide enough for any program's closures, which ignore the registers that they do not use. */
typedef lexa_word (*closure_code)(lexa_word, lexa_word, lexa_word, lexa_word, lexa_word, lexa_word);

static void run_all(branches all);

static void run_branches(void *env) {
    branches some = *(branches *)env;
    if (some.count > 1) {
        run_all(some);
        return;
    }
    lexa_start_running();
    lexa_word closure = *some.closures;
    *some.closures = ((closure_code)*LEXA_WORDS(closure))(closure, 0, 0, 0, 0, 0);
    lexa_stop_running(NULL, 0);
}

static void run_all(branches all) {
    size_t half = all.count / 2;
    trek_par(run_branches, &(branches){all.closures, half}, run_branches,
             &(branches){all.closures + half, all.count - half});
}

/* Its frame lies below every register that its caller saved. */
__attribute__((noinline)) static void wait_for(branches all) {
    lexa_fork fork;
    lexa_stop_running(&fork, (uintptr_t)&fork);
    run_all(all);
    lexa_start_running();
    lexa_this_mutator.forks = fork.outer;
}

void lexa_par(lexa_word *closures, size_t count) {
    __builtin_unwind_init();
    wait_for((branches){closures, count});
    /* A tail call would pop the saved registers first. */
    __asm__ __volatile__("" ::: "memory");
}
