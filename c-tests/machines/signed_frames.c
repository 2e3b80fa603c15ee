// Tagged addresses, and frames with signed return addresses from another file: this one, with
// SIGNED.
#include "effects.h"

#include <sys/auxv.h>

trek_word call_signed(trek_body body, trek_handler handler);

#ifdef SIGNED
// Several, as one signature in 128 may be zero.
NOINLINE static trek_word descend(int depth, trek_body body, trek_handler handler) {
    volatile trek_word result = depth ? descend(depth - 1, body, handler) : body(NULL, handler);
    return result;
}

trek_word call_signed(trek_body body, trek_handler handler) { return descend(8, body, handler); }
#else
BODY(raise_under_signed_frames) { return call_signed(raise_once, handler); }

TEST(signed_frames_are_copied_in_place) {
    CHECK_EQ(HANDLE(raise_under_signed_frames, NULL, TREK_MULTISHOT(sum_of_both)), 1);
}

ERROR_TEST(signed_frames_do_not_move, "-mbranch-protection=bti") {
    const unsigned long has_authentication = 1UL << 30;
    if (!(getauxval(AT_HWCAP) & has_authentication)) skip_case("this processor signs nothing");
    HANDLE(raise_under_signed_frames, NULL, TREK_VIRTUAL(sum_of_both));
}

BODY(name_a_tagged_address) {
    static char text[2];
    char local = 0, *tagged = (char *)((uintptr_t)text | 1 | UINT64_C(0x2a) << 56);
    CHECK_EQ(trek_deref(trek_ref_of(tagged)), tagged);
    CHECK_EQ(trek_deref(trek_ref_of(&local)), &local);
    return 0;
}

TEST(a_tagged_address_passes_through_a_ref) {
    HANDLE(name_a_tagged_address, NULL, TREK_ONESHOT(give_continuation));
}
#endif
