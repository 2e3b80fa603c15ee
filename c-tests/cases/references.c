// trek_ref_of and trek_deref.
#include "effects.h"

#include <stdlib.h>

#define VARIABLE(ref) (*(trek_word *)trek_deref(ref))

static trek_ref shared;
static trek_cont saved;

BODY(check_passing_through) {
    static int global;
    int *heap = malloc(sizeof *heap);
    void *addresses[] = {NULL, &global, heap, env};
    trek_ref refs[4];
    for (int i = 0; i < 4; i++) refs[i] = trek_ref_of(addresses[i]);
    trek_word last = RAISE(handler, 0, 0);
    for (int i = 0; i < 4; i++) CHECK(trek_deref(refs[i]) == addresses[i]);
    if (last) free(heap);
    return 1;
}

COPY_TEST(an_address_in_no_segment_passes_through) {
    int on_the_main_stack = 0;
    CHECK(trek_deref(trek_ref_of(&on_the_main_stack)) == &on_the_main_stack);
    CHECK_EQ(HANDLE_COPYING(check_passing_through, &on_the_main_stack, sum_of_both), 2);
}

BODY(count_choices_through_ref) {
    trek_word count = 0;
    shared = trek_ref_of(&count);
    for (int i = 0; i < 6; i++) {
        trek_word choice = RAISE(handler, 0, 0);
        CHECK(trek_deref(shared) == &count);
        VARIABLE(shared) += choice;
    }
    return count;
}

COPY_TEST(a_ref_denotes_the_running_copy) {
    CHECK_EQ(HANDLE_COPYING(count_choices_through_ref, NULL, sum_of_both), 6 * 32);
}

BODY(name_every_byte) {
    static trek_ref refs[24];
    char bytes[24];
    for (int i = 0; i < 24; i++) refs[i] = trek_ref_of(&bytes[i]);
    RAISE(handler, 0, 0);
    for (int i = 0; i < 24; i++) CHECK(trek_deref(refs[i]) == &bytes[i]);
    return 1;
}

COPY_TEST(a_ref_may_name_any_byte) {
    CHECK_EQ(HANDLE_COPYING(name_every_byte, NULL, sum_of_both), 2);
}

BODY(name_in_one_copy_use_in_the_next) {
    trek_word local = 0;
    trek_word first = RAISE(handler, 0, 0);
    if (first == 0) shared = trek_ref_of(&local);
    trek_word second = RAISE(handler, 0, 0);
    if (first == 0) VARIABLE(shared) += second + 1;
    return local;
}

COPY_TEST(a_ref_made_in_a_copy_follows_its_copies) {
    CHECK_EQ(HANDLE_COPYING(name_in_one_copy_use_in_the_next, NULL, sum_of_both), 3);
}

static trek_handler chooser;

BODY(name_outer_local) {
    shared = trek_ref_of(env);
    trek_word choice = RAISE(chooser, 0, 0);
    VARIABLE(shared) += choice + 1;
    return 0;
}

BODY(lend_to_inner_segment) {
    chooser = handler;
    trek_word local = 10;
    HANDLE(name_outer_local, &local, TREK_ONESHOT(give_continuation));
    return local;
}

COPY_TEST(a_ref_may_name_a_local_of_an_outer_segment) {
    CHECK_EQ(HANDLE_COPYING(lend_to_inner_segment, NULL, sum_of_both), 23);
}

BODY(bump_shared_later) {
    RAISE(handler, 0, 0);
    return ++VARIABLE(shared);
}

BODY(share_with_suspended_inner) {
    trek_word local = 0;
    shared = trek_ref_of(&local);
    saved = SUSPEND_COPYING(bump_shared_later, NULL);
    trek_word choice = RAISE(handler, 0, 0);
    local = 10 * choice;
    RESUME(saved, 0);
    return local;
}

COPY_TEST(a_ref_in_another_continuation_denotes_the_copy_that_resumes_it) {
    CHECK_EQ(HANDLE_COPYING(share_with_suspended_inner, NULL, sum_of_both), 1 + 11);
    trek_drop(saved);
}

BODY(reenter_with_earlier_variable) {
    trek_word local = 0;
    shared = trek_ref_of(&local);
    trek_word depth = RAISE(handler, 0, 0);
    VARIABLE(shared) += depth;
    if (depth > 1) RESUME(saved, depth - 1);
    note("%ld", VARIABLE(shared));
    return 0;
}

COPY_TEST(a_ref_made_before_the_capture_denotes_the_innermost_copy) {
    saved = SUSPEND_COPYING(reenter_with_earlier_variable, NULL);
    RESUME(saved, 3);
    trek_drop(saved);
    CHECK_NOTES("1 2 3");
}

NOINLINE static void visit(trek_ref visitor) {
    trek_word mine = visitor ? 2 : 1;
    trek_ref ref = trek_ref_of(&mine);
    if (visitor) VARIABLE(visitor) += 10;
    else RESUME(saved, ref);
    note("%ld", VARIABLE(ref));
}

BODY(declare_after_capture) {
    visit((trek_ref)RAISE(handler, 0, 0));
    return 0;
}

TEST(a_ref_made_after_the_capture_denotes_its_makers_inside_another_copy) {
    saved = (trek_cont)HANDLE(declare_after_capture, NULL, TREK_VIRTUAL(give_continuation));
    RESUME(saved, NULL);
    trek_drop(saved);
    CHECK_NOTES("2 11");
}

BODY(bump_ref_in_argument) {
    trek_word mine = 1;
    shared = trek_ref_of(&mine);
    RAISE(handler, 0, 0);
    trek_ref later = (trek_ref)RAISE(handler, 0, 0);
    VARIABLE(later) += 100;
    return VARIABLE(shared);
}

BODY(offer_local_to_saved) {
    trek_word mine = 2;
    CHECK_EQ(RESUME_FINAL(saved, trek_ref_of(&mine)), 1);
    return mine;
}

COPY_TEST(a_ref_is_not_confused_with_a_later_user_of_its_stack) {
    trek_cont original = SUSPEND_COPYING(bump_ref_in_argument, NULL);
    saved = (trek_cont)RESUME(original, 0);
    trek_drop(original);
    CHECK_EQ(HANDLE(offer_local_to_saved, NULL, TREK_ONESHOT(give_continuation)), 102);
}

BODY(name_then_pause_twice) {
    trek_word local = 7;
    shared = trek_ref_of(&local);
    return RAISE(handler, 0, 0) + RAISE(handler, 0, 0) + local;
}

TEST(a_ref_reaches_a_suspended_variable_that_was_never_copied) {
    trek_cont k = SUSPEND(name_then_pause_twice, NULL);
    CHECK_EQ(VARIABLE(shared), 7);
    trek_drop(k);
}

ERROR_COPY_TEST(a_ref_to_a_variable_with_several_suspended_copies_is_refused, "trek_deref") {
    RESUME(SUSPEND_COPYING(name_then_pause_twice, NULL), 0);
    trek_deref(shared);
}

BODY(name_many_locals_in_turn) {
    trek_word total = 0;
    for (trek_word i = 0; i < 2000000; i++) {
        trek_word local = i;
        total += VARIABLE(trek_ref_of(&local)) - i + 1;
    }
    return total;
}

NATIVE_TEST(making_refs_takes_no_lasting_memory) {
    long before = status_kib("VmHWM");
    CHECK_EQ(HANDLE(name_many_locals_in_turn, NULL, TREK_VIRTUAL(give_continuation)), 2000000);
    CHECK_LT(status_kib("VmHWM") - before, 2048);
}
