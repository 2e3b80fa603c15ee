// A backtracking parser for an ambiguous grammar, written as plain recursive descent. At each
// choice the handler runs the rest of the parse once for every alternative, so it finds them all.
//
//     sentence    = noun_phrase "saw" noun_phrase modifiers
//     noun_phrase = ("I" | "the" noun) modifiers
//     modifiers   = nothing | preposition noun_phrase modifiers
#include <stacktrek.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

enum { EITHER, FAIL };

// It is a local of the body, so every alternative gets it back as it was at the choice.
typedef struct {
    trek_handler search;
    const char *const *words;
    char tree[256];
} parser;

static void emit(parser *p, const char *text) {
    size_t length = strlen(p->tree);
    snprintf(p->tree + length, sizeof p->tree - length, "%s", text);
}

// Takes the next word if it is among `options`, which ends with null. Otherwise this parse fails.
static void expect(parser *p, const char *const *options) {
    while (*options && !(*p->words && strcmp(*options, *p->words) == 0)) options++;
    if (!*options) RAISE(p->search, FAIL, 0);
    emit(p, " ");
    emit(p, *p->words++);
}

#define EXPECT(p, ...) expect(p, (const char *const[]){__VA_ARGS__, NULL})

static bool either(parser *p) { return RAISE(p->search, EITHER, 0); }

static void noun_phrase(parser *p);

static void modifiers(parser *p) {
    while (either(p)) {
        EXPECT(p, "on", "with");
        noun_phrase(p);
    }
}

static void noun_phrase(parser *p) {
    emit(p, " [");
    if (either(p)) {
        EXPECT(p, "I");
    } else {
        EXPECT(p, "the");
        EXPECT(p, "man", "hill", "telescope");
    }
    modifiers(p);
    emit(p, " ]");
}

// Gives 1 for a whole parse.
static trek_word sentence(void *words, trek_handler search) {
    parser p = {.search = search, .words = words};
    noun_phrase(&p);
    EXPECT(&p, "saw");
    noun_phrase(&p);
    modifiers(&p);
    if (*p.words) return 0;
    puts(p.tree + 1);
    return 1;
}

static trek_word try_both(void *env, trek_word unused, trek_cont k) {
    (void)env, (void)unused;
    trek_word parses = RESUME(k, true);
    return parses + RESUME_FINAL(k, false);
}

static trek_word no_parse(void *env, trek_word unused) {
    (void)env, (void)unused;
    return 0;
}

int main(void) {
    const char *words[] = {"I",    "saw",  "the", "man",       "on", "the",
                           "hill", "with", "the", "telescope", NULL};
    long parses = HANDLE(sentence, words, TREK_MULTISHOT(try_both), TREK_ABORT(no_parse));
    printf("%ld parses\n", parses);
}
