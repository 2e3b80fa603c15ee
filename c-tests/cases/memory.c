// Memory goes back to the system, and running out of it names the cause.
#include "effects.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "kernel.h"

enum { KIB = 1024 };

static long footprint_kib(void) { return status_kib("VmRSS") + status_kib("VmPTE"); }

// Suspends `count` bodies, and ends them in an order that is neither theirs nor its reverse.
static long kib_held_by(trek_word (*body)(void *, trek_handler), size_t count) {
    trek_cont *held = malloc(count * sizeof(trek_cont));
    CHECK(held);
    long before = footprint_kib();
    for (size_t i = 0; i < count; i++) held[i] = SUSPEND(body, NULL);
    long kib = footprint_kib() - before;
    CHECK_EQ(trek_live_stacks(), count);
    for (size_t start = 0; start < 7; start++) {
        for (size_t i = start; i < count; i += 7) CHECK_EQ(RESUME_FINAL(held[i], i), i);
    }
    free(held);
    return kib;
}

SLOW_TEST(there_can_be_more_stacks_than_mappings_and_their_memory_goes_back, NULL) {
    if (!has_guard_regions()) skip_case("this kernel has no MADV_GUARD_INSTALL");
    trek_set_stack_size((size_t)64 * KIB);
    long before = footprint_kib();
    long held = kib_held_by(raise_once, 70000);
    CHECK_LT(footprint_kib() - before, held / 5);
    trek_trim();
    CHECK_LT(footprint_kib() - before, held / 50);
}

BODY(touch_a_mib_then_raise) {
    char bytes[KIB * KIB];
    char *touched = memset(bytes, 1, sizeof bytes);
    OPAQUE(touched);
    return RAISE(handler, 0, 0) + touched[0] - 1;
}

NATIVE_TEST(trim_gives_back_the_pages_of_deep_stacks) {
    long before = footprint_kib();
    CHECK_LT(20 * KIB, kib_held_by(touch_a_mib_then_raise, 24));
    trek_trim();
    CHECK_LT(footprint_kib() - before, 2 * KIB);
    CHECK_EQ(HANDLE(touch_a_mib_then_raise, NULL, TREK_VIRTUAL(sum_of_both)), 1);
}

NATIVE_TEST(the_pages_of_a_burst_of_deep_bodies_go_back_by_themselves) {
    long before = footprint_kib();
    CHECK_LT(20 * KIB, kib_held_by(touch_a_mib_then_raise, 24));
    for (int i = 0; i < 100000; i++) RESUME_FINAL(SUSPEND(raise_once, NULL), 0);
    CHECK_LT(footprint_kib() - before, 2 * KIB);
}

BODY(trim_around_raise) {
    trek_trim();
    trek_word choice = RAISE(handler, 0, 0);
    trek_trim();
    return choice + RAISE(handler, 1, 10);
}

COPY_TEST(trim_leaves_live_stacks_alone) {
    CHECK_EQ(
        HANDLE_COPYING(trim_around_raise, NULL, sum_of_both, TREK_ONESHOT(resume_with_argument)),
        21);
}

NATIVE_TEST(an_older_kernel_holds_thousands_of_stacks) {
    refuse_guard_regions();
    for (int round = 0; round < 2; round++) kib_held_by(raise_once, 3000);
    CHECK_EQ(HANDLE(touch_a_mib_then_raise, NULL, TREK_VIRTUAL(sum_of_both)), 1);
}

static long mapping_limit(void) {
    FILE *setting = fopen("/proc/sys/vm/max_map_count", "r");
    char text[32];
    if (!setting || !fgets(text, sizeof text, setting)) skip_case("vm.max_map_count is hidden");
    fclose(setting);
    return strtol(text, NULL, 10);
}

SLOW_TEST(running_out_of_mappings_names_the_setting, "vm.max_map_count") {
    long limit = mapping_limit();
    if (limit > 300000) skip_case("vm.max_map_count is too high to reach quickly");
    refuse_guard_regions();
    trek_set_stack_size((size_t)64 * KIB);
    kib_held_by(raise_once, limit);
}

static void limit_address_space_to_mib(rlim_t spare) {
    rlim_t bytes = (status_kib("VmSize") + spare * KIB) * KIB;
    CHECK_EQ(setrlimit(RLIMIT_AS, &(struct rlimit){bytes, bytes}), 0);
}

NATIVE_COPY_TEST(a_small_address_space_is_enough_for_a_few_stacks) {
    limit_address_space_to_mib(64);
    kib_held_by(raise_once, 3);
    CHECK_EQ(HANDLE_COPYING(raise_once, NULL, sum_of_both), 1);
}

NATIVE_TEST(a_small_address_space_is_enough_for_many_small_stacks) {
    limit_address_space_to_mib(256);
    trek_set_stack_size((size_t)64 * KIB);
    kib_held_by(raise_once, 1000);
}

ERROR_TEST(running_out_of_address_space_names_the_limit, "ulimit -v") {
    limit_address_space_to_mib(256);
    kib_held_by(raise_once, 1000);
}

BODY(copy_a_mib_for_ever) {
    char bytes[KIB * KIB];
    char *touched = memset(bytes, 1, sizeof bytes);
    for (;;) RAISE(handler, 0, touched);
    return 0;
}

ERROR_COPY_TEST(running_out_of_memory_for_copies_is_reported, "memory") {
    limit_address_space_to_mib(64);
    for (trek_cont k = SUSPEND_COPYING(copy_a_mib_for_ever, NULL);;) k = (trek_cont)RESUME(k, 0);
}

static void limit_data_to_mib(rlim_t spare) {
    rlim_t bytes = (status_kib("VmData") + spare * KIB) * KIB;
    CHECK_EQ(setrlimit(RLIMIT_DATA, &(struct rlimit){bytes, bytes}), 0);
}

ERROR_TEST(running_out_of_data_names_that_limit_and_not_a_looser_one, "ulimit -d") {
    limit_address_space_to_mib(4096);
    limit_data_to_mib(256);
    kib_held_by(raise_once, 1000);
}

ERROR_COPY_TEST(running_out_of_data_for_copies_names_the_limit, "ulimit -d") {
    limit_data_to_mib(64);
    for (trek_cont k = SUSPEND_COPYING(copy_a_mib_for_ever, NULL);;) k = (trek_cont)RESUME(k, 0);
}

NATIVE_TEST(under_mlockall_a_stack_is_locked_only_as_it_is_touched) {
    lock_memory(MCL_CURRENT | MCL_FUTURE);
    long locked = status_kib("VmLck");
    CHECK_LT(kib_held_by(raise_once, 33), 4 * KIB);
    CHECK_LT(33 * 8 * KIB, status_kib("VmLck") - locked);
}

NATIVE_TEST(under_mlockall_trim_gives_pages_back) {
    lock_memory(MCL_FUTURE);
    trek_cont neighbours[8];
    for (int i = 0; i < 8; i++) neighbours[i] = SUSPEND(touch_a_mib_then_raise, NULL);
    long before = footprint_kib();
    for (int i = 0; i < 7; i++) trek_discard(neighbours[i]);
    trek_trim();
    CHECK_LT(6 * KIB, before - footprint_kib());
    trek_discard(neighbours[7]);
}

NATIVE_TEST(a_later_mlockall_does_not_commit_the_stacks_in_use) {
    if (!has_guard_regions()) skip_case("this kernel has no MADV_GUARD_INSTALL");
    trek_cont held[33];
    for (int i = 0; i < 33; i++) held[i] = SUSPEND(raise_once, NULL);
    long before = footprint_kib();
    lock_memory(MCL_CURRENT | MCL_FUTURE);
    CHECK_LT(footprint_kib() - before, 16 * KIB);
    for (int i = 0; i < 33; i++) trek_discard(held[i]);
}

ERROR_TEST(running_out_of_locked_memory_names_the_limit, "ulimit -l") {
    const uid_t nobody = 65534;
    const rlim_t bytes = 4 * KIB * KIB;
    if (setrlimit(RLIMIT_MEMLOCK, &(struct rlimit){bytes, bytes}) != 0)
        skip_case("`ulimit -l` is too low");
    // Root has no such limit.
    if (geteuid() == 0 && setuid(nobody) != 0) skip_case("this process cannot stop being root");
    CHECK_EQ(mlockall(MCL_FUTURE), 0);
    kib_held_by(raise_once, 1);
}
