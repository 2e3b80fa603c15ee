/* Remembering a walk, and aborting to the handler that it has found. */
#include "runtime.h"

_Thread_local lexa_memo lexa_memos[LEXA_MEMOS];

uintptr_t lexa_remember(uintptr_t memo_address, uintptr_t walk_address) {
    lexa_memo *memo = (lexa_memo *)memo_address;
    const trek_walk *walk = (const trek_walk *)walk_address;
    uintptr_t sp = memo->offset;
    memo->count = (uint32_t)trek_walk_trace(walk, sp, memo->prints, LEXA_FOOTPRINTS);
    memo->caller = memo->count ? (const void *)memo->prints[0].return_address : NULL;
    memo->offset = walk->segment->top - walk->depth + walk->arguments - sp;
    memo->hop = walk->hop;
    return 0;
}

lexa_word lexa_keep_walk(lexa_word walk) {
    trek_walk *kept = (trek_walk *)lexa_allocate(sizeof *kept / sizeof(lexa_word));
    *kept = *(const trek_walk *)walk;
    return (lexa_word)kept;
}

/* A handler that is found by walks is never copied, so the walk still describes it after a clean-up
 * has been captured and resumed. */
__attribute__((noreturn)) static void go_on_aborting(lexa_word walk, lexa_word value) {
    ((trek_walk *)walk)->value = value;
    lexa_aside try_abort = (lexa_aside)(void (*)(void))trek_walk_abort;
    trek_segment *blocker = (trek_segment *)trek_jump_aside(try_abort, (uintptr_t)walk, 0);
    lexa_note_exit(walk, go_on_aborting, value);
    trek_jump_unwind(blocker, TREK_OUTCOME_INTERRUPTED, 0, 0, blocker->top - blocker->cleanup);
}

void lexa_abort_walked(lexa_word walk, uintptr_t clause, lexa_word value) {
    ((trek_walk *)walk)->clause = clause;
    go_on_aborting(walk, value);
}
