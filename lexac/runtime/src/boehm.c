/* Stock Boehm, made to know of no thread, to take no signal, and to collect only when it is told.
 */
#include "runtime.h"

#define GC_THREADS
#define GC_NO_THREAD_REDIRECTS
#include <gc/gc.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#if GC_VERSION_MAJOR < 8
#error "lexac needs version 8.0 or later of Boehm's collector"
#endif

/* Room for the record of a thread, even if some of the blocks are on Boehm's black list. */
enum { RESERVE_BYTES = 32 << 10 };

/* Beyond its first megabyte the heap grows by huge pages, which take far fewer faults. */
enum { HUGE_PAGE = 2 << 20, GROWTH_DIVISOR = 4, LOW_BYTES = 64 << 10 };

static void *reserve;
static bool has_failed;

/* Before 8.2 only the environment can say that no thread is to help with marking. */
static void start_without_markers(void) {
    static const char name[] = "GC_MARKERS";
    const char *given = getenv(name);
    char *kept = given ? strdup(given) : NULL;
    if ((given && !kept) || setenv(name, "1", true) != 0) lexa_out_of_memory();
    GC_INIT();
    if ((kept ? setenv(name, kept, true) : unsetenv(name)) != 0) lexa_out_of_memory();
    free(kept);
}

/* Boehm takes two signals to stop threads with. One is SIGXCPU, which `ulimit -t` needs. */
static void start_without_signals(void) {
    int suspend = GC_get_suspend_signal(), restart = GC_get_thr_restart_signal();
    struct sigaction on_suspend, on_restart;
    sigset_t mask;
    sigaction(suspend, NULL, &on_suspend);
    sigaction(restart, NULL, &on_restart);
    sigprocmask(SIG_BLOCK, NULL, &mask);
    start_without_markers();
    sigaction(suspend, &on_suspend, NULL);
    sigaction(restart, &on_restart, NULL);
    sigprocmask(SIG_SETMASK, &mask, NULL);
}

static void take_reserve(void) {
    reserve = GC_malloc_atomic_uncollectable(RESERVE_BYTES);
    if (!reserve) lexa_out_of_memory();
}

void lexa_start_boehm(bool scans_statics) {
    GC_set_no_dls(!scans_statics);
    GC_set_dont_precollect(1);
    GC_set_all_interior_pointers(1);
    GC_set_warn_proc(GC_ignore_warn_proc);
    start_without_signals();
    if (!scans_statics) GC_clear_roots();
    GC_disable();
    take_reserve();
    /* Or a collection on another thread would stop this one by a signal. Boehm lets the main thread
     * do this; the ban on allocating afterwards is there because it would find no roots. */
    GC_unregister_my_thread();
}

/* Boehm does not say where it has grown, so a block that fills the new part finds it. */
void lexa_grow_heap_if_low(void) {
    size_t size = GC_get_heap_size();
    if (size < HUGE_PAGE / 2 || GC_get_free_bytes() + GC_get_unmapped_bytes() > LOW_BYTES) return;
    size_t growth = (size / GROWTH_DIVISOR / HUGE_PAGE + 2) * HUGE_PAGE;
    if (!GC_expand_hp(growth)) return;
    char *block = GC_malloc_atomic_ignore_off_page(growth - LOW_BYTES);
    if (!block) return lexa_note_failed_allocation();
    (void)madvise(block, growth - LOW_BYTES, MADV_HUGEPAGE);
    GC_free(block);
}

void lexa_note_failed_allocation(void) { has_failed = true; }

static void collect(void) {
    GC_enable();
    GC_gcollect();
    GC_disable();
}

/* Once an allocation has failed, a collection writes to the record of its thread. That record is
 * on the heap, which is full. */
static void collect_registered(void) {
    GC_free(reserve);
    GC_allow_register_threads();
    struct GC_stack_base base = {.mem_base = __builtin_frame_address(0)};
    GC_register_my_thread(&base);
    collect();
    GC_unregister_my_thread();
    take_reserve();
}

void lexa_run_boehm(void) {
    if (has_failed) collect_registered();
    else collect();
}
