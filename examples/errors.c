// Error handling with clean-up. The parser reports a bad line and its caller sets the policy: a
// tail clause repairs the line and goes on, an abort clause gives up. The buffer is freed either
// way.
#include <stacktrek.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { BAD_NUMBER, FAIL };

typedef struct {
    const char *text;
    char *buffer;
    trek_handler errors;
    // An abort discards the body's frames, so what the clause prints is kept here.
    int line;
} job;

static long parse_number(const char *line, trek_handler errors) {
    char *end = NULL;
    long number = strtol(line, &end, 10);
    return end != line && *end == '\0' ? number : RAISE(errors, BAD_NUMBER, 0);
}

static trek_word add_lines(void *env) {
    job *work = env;
    long total = 0;
    for (char *line = work->buffer; *line;) {
        char *end = strchr(line, '\n');
        work->line++;
        if (!end) return RAISE(work->errors, FAIL, "no newline at the end");
        *end = '\0';
        total += parse_number(line, work->errors);
        line = end + 1;
    }
    printf("total: %ld\n", total);
    return 0;
}

static void free_buffer(void *env) {
    free(((job *)env)->buffer);
    puts("buffer freed");
}

static trek_word print_total(void *env, trek_handler errors) {
    job *work = env;
    size_t size = strlen(work->text) + 1;
    work->errors = errors;
    work->buffer = malloc(size);
    if (!work->buffer) return RAISE(errors, FAIL, "out of memory");
    memcpy(work->buffer, work->text, size);
    return trek_finally(add_lines, free_buffer, work);
}

static trek_word use_zero(void *env, trek_word unused) {
    (void)unused;
    printf("warning: line %d: not a number, counted as 0\n", ((job *)env)->line);
    return 0;
}

static trek_word give_up(void *env, trek_word reason) {
    printf("error: line %d: %s\n", ((job *)env)->line, reason ? (char *)reason : "not a number");
    return -1;
}

static void leniently(const char *text) {
    job work = {.text = text};
    HANDLE(print_total, &work, TREK_TAIL(use_zero), TREK_ABORT(give_up));
}

static void strictly(const char *text) {
    job work = {.text = text};
    HANDLE(print_total, &work, TREK_ABORT(give_up), TREK_ABORT(give_up));
}

int main(void) {
    leniently("12\nseven\n30\n");
    strictly("12\nseven\n30\n");
    leniently("12\n30");
}
