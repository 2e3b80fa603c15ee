// Plays the model's scripts on the real runtime. TEST_SEEDS sets how many.
#include "effects.h"

#include <stdlib.h>

#include "../model/script.h"

static script play;
static size_t position;
static long seed;
static uintptr_t cleaned;
static trek_handler handlers[MOST_STEPS];
static size_t handler_count;
static trek_cont continuations[MOST_STEPS];
static size_t continuation_count;

static trek_word activation(void *env, trek_word arg, trek_cont k);

static trek_word guarded(void *env UNUSED) {
    return activation(NULL, (trek_word)position - 1, NULL);
}
static void clean_up(void *env) { cleaned = mix(cleaned, *(uintptr_t *)env); }

BODY(body) {
    handlers[++handler_count] = handler;
    return guarded(NULL);
}

CLAUSE(plain_clause) {
    if (env) *(uintptr_t *)env = mix(*(uintptr_t *)env, arg);
    return activation(NULL, arg, NULL);
}

static trek_word perform(const step *next, trek_word value, uintptr_t *local) {
    switch (next->action) {
    case DO_HANDLE_LIGHT:
        return HANDLE(body, local, TREK_TAIL(plain_clause), TREK_ABORT(plain_clause));
    case DO_HANDLE:
        return HANDLE(body, NULL, TREK_TAIL(plain_clause), TREK_ABORT(plain_clause),
                      TREK_ONESHOT(activation), TREK_MULTISHOT(activation),
                      TREK_VIRTUAL(activation));
    case DO_FINALLY: return trek_finally(guarded, clean_up, local);
    case DO_RAISE: return RAISE(handlers[next->target], next->operation, value);
    case DO_RESUME: return RESUME(continuations[next->target], value);
    case DO_RESUME_FINAL: return RESUME_FINAL(continuations[next->target], value);
    case DO_DISCARD: trek_discard(continuations[next->target]); return 0;
    default: trek_drop(continuations[next->target]); return 0;
    }
}

static trek_word activation(void *env UNUSED, trek_word arg, trek_cont k) {
    if (k) continuations[continuation_count++] = k;
    if (k && play.steps[arg].operation == VIRTUAL && (seed + arg) % 3 == 0) trek_pack(k);
    uintptr_t local = mix(0, arg);
    uintptr_t *volatile pointer = &local;
    for (;;) {
        trek_word value = (trek_word)position;
        const step *next = &play.steps[position++];
        if (pointer != &local || local != next->local || cleaned != next->cleaned)
            FAIL("seed %ld parts from the model at step %ld", seed, value);
        if (next->action == DO_RETURN) return value;
        if (next->action == DO_RESUME_TAIL) return RESUME_TAIL(continuations[next->target], value);
        if (next->action == DO_RESUME_FINAL_TAIL)
            return RESUME_FINAL_TAIL(continuations[next->target], value);
        trek_word received = perform(next, value, pointer);
        *pointer = mix(local, received);
    }
}

static void play_seeds(long first, long count) {
    for (seed = first; seed < first + count; seed++) {
        write_script(&play, seed);
        position = handler_count = continuation_count = cleaned = 0;
        activation(NULL, 0, NULL);
        CHECK_EQ(position, play.length);
        CHECK_EQ(trek_live_stacks(), 0);
        if (seed % 64 == 0) trek_trim();
    }
}

TEST(a_few_random_programs_follow_the_model) { play_seeds(0, 25); }

NATIVE_TEST(many_random_programs_follow_the_model) {
    const char *count = getenv("TEST_SEEDS");
    play_seeds(25, count ? strtol(count, NULL, 10) : 300);
}
