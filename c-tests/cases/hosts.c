// What a program with another runtime in it needs: the thread's own stack, and stacks in reserve.
#define _GNU_SOURCE
#include "effects.h"

#include <pthread.h>
#include <sys/resource.h>

static void *is_on_thread_stack(void *unused UNUSED) {
    pthread_attr_t attributes;
    void *start = NULL;
    size_t size = 0;
    CHECK_EQ(pthread_getattr_np(pthread_self(), &attributes), 0);
    CHECK_EQ(pthread_attr_getstack(&attributes, &start, &size), 0);
    pthread_attr_destroy(&attributes);
    return (void *)(trek_word)((size_t)((char *)__builtin_frame_address(0) - (char *)start) < size);
}

BODY(check_stacks) {
    CHECK(!is_on_thread_stack(NULL));
    CHECK(trek_on_thread_stack(is_on_thread_stack, NULL));
    return RAISE(handler, 0, 0);
}

static void *use_handlers(void *unused UNUSED) {
    CHECK_EQ(HANDLE(raise_once, NULL, TREK_ABORT(give_argument)), 0);
    return (void *)HANDLE_COPYING(check_stacks, NULL, sum_of_both);
}

typedef struct {
    int depth;
    trek_handler outermost;
} nesting;

CLAUSE(give_ten) { return 10; }

// Deep enough for the raises to gather zones, on both sides of the call.
BODY(nest_and_visit) {
    nesting inner = *(nesting *)env;
    if (!inner.outermost) inner.outermost = handler;
    if (inner.depth-- > 0)
        return HANDLE(nest_and_visit, &inner, TREK_TAIL(give_ten), TREK_ONESHOT(give_continuation));
    trek_word before = trek_raise_checked(inner.outermost, 0, 0);
    trek_word inside = (trek_word)trek_on_thread_stack(use_handlers, NULL);
    return before + inside + trek_raise_checked(inner.outermost, 0, 0);
}

static void *nest_deeply(void *unused UNUSED) {
    nesting outermost = {40, NULL};
    return (void *)HANDLE(nest_and_visit, &outermost, TREK_TAIL(give_ten));
}

BODY(nest_twice) {
    nesting inner = *(nesting *)env;
    if (!inner.outermost) inner.outermost = handler;
    if (inner.depth-- > 0)
        return HANDLE(nest_twice, &inner, TREK_TAIL(give_ten), TREK_ONESHOT(give_continuation));
    trek_word before = trek_raise_checked(inner.outermost, 0, 0);
    trek_word inside = (trek_word)trek_on_thread_stack(nest_deeply, NULL);
    return before + inside + trek_raise_checked(inner.outermost, 0, 0);
}

COPY_TEST(a_call_on_the_threads_stack_can_use_handlers_of_its_own) {
    CHECK(trek_on_thread_stack(is_on_thread_stack, NULL));
    nesting outermost = {40, NULL};
    CHECK_EQ(HANDLE(nest_twice, &outermost, TREK_TAIL(give_ten)), 10 + 21 + 10);
}

static void visit_from_a_branch(void *unused UNUSED) {
    CHECK_EQ(trek_on_thread_stack(use_handlers, NULL), 1);
}

TEST(a_branch_can_call_on_its_threads_stack) {
    trek_par(visit_from_a_branch, NULL, visit_from_a_branch, NULL);
}

static void *raise_outward(void *handler) { return (void *)RAISE((trek_handler)handler, 0, 0); }

BODY(raise_from_thread_stack) { return (trek_word)trek_on_thread_stack(raise_outward, handler); }

ERROR_TEST(no_abort_leaves_the_threads_stack, "trek_on_thread_stack") {
    HANDLE(raise_from_thread_stack, NULL, TREK_ABORT(give_argument));
}

ERROR_TEST(no_capture_leaves_the_threads_stack, "not active") {
    SUSPEND(raise_from_thread_stack, NULL);
}

static void limit_address_space(long more_kib) {
    rlim_t bytes = (rlim_t)(status_kib("VmSize") + more_kib) << 10;
    CHECK_EQ(setrlimit(RLIMIT_AS, &(struct rlimit){bytes, RLIM_INFINITY}), 0);
}

NATIVE_TEST(reserved_stacks_need_no_more_memory) {
    enum { STACKS = 3000 };
    static trek_cont waiting[STACKS];
    trek_set_stack_size(64 << 10);
    CHECK(trek_reserve(STACKS));
    CHECK_EQ(trek_live_stacks(), 0);
    limit_address_space(0);
    for (int round = 0; round < 2; round++) {
        CHECK(trek_reserve(STACKS));
        for (int i = 0; i < STACKS; i++) waiting[i] = SUSPEND(raise_once, NULL);
        CHECK(!trek_reserve(100));
        for (int i = 0; i < STACKS; i++) trek_drop(waiting[i]);
    }
}

NATIVE_TEST(a_refusal_leaves_the_memory_for_smaller_work) {
    limit_address_space(0);
    CHECK(!trek_reserve(1));
    CHECK_EQ(setrlimit(RLIMIT_AS, &(struct rlimit){RLIM_INFINITY, RLIM_INFINITY}), 0);
    CHECK(trek_reserve(0));
    CHECK(!trek_reserve(SIZE_MAX));
    limit_address_space(200 << 10);
    long before = status_kib("VmSize");
    CHECK(!trek_reserve(1000));
    CHECK_LT(status_kib("VmSize"), before + (10 << 10));
    CHECK(trek_reserve(10));
}
