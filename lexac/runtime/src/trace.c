/* The lines that say which calls led to a run-time error. lexac/src/trace.rs prints the same.
 *
 * It allocates nothing, as it also runs in signal handlers. */
#include "runtime.h"

#include <stdio.h>
#include <string.h>
#include <unwind.h>

/* A longer trace loses its middle, and a deeper stack its end. */
enum { FIRST_LINES = 20, LAST_LINES = 8, MOST_FRAMES = 100000 };

/* Code from `start` bytes after `main`, up to the next range. */
typedef struct {
    int32_t start;
    uint32_t call;
} code_range;

/* A place, and the call that was inlined to bring it there. Number 0 ends the list. */
typedef struct {
    uint32_t text, outer;
} call;

/* lexac makes these from the compiled program. */
extern const code_range lexa_ranges[] __attribute__((weak)),
    lexa_ranges_end[] __attribute__((weak));
extern const call lexa_calls[] __attribute__((weak));
extern const char lexa_call_texts[] __attribute__((weak));
int main(int argc, char **argv);

typedef struct {
    const char *text;
    size_t count;
} line;

typedef struct {
    line first[FIRST_LINES], last[LAST_LINES];
    size_t count, frames;
    /* The place that the error has named, until the first line is complete. */
    lexa_where named;
} trace;

bool lexa_is_in_library(lexa_where place) {
    static const char prefix[] = "<stdlib>/";
    return strncmp(place, prefix, sizeof prefix - 1) == 0;
}

static line *line_at(trace *lines, size_t index) {
    return index < FIRST_LINES ? &lines->first[index] : &lines->last[index % LAST_LINES];
}

static void drop_named(trace *lines) {
    if (!lines->named || !lines->count) return;
    size_t length = strlen(lines->named);
    const line *first = lines->first;
    lines->count -= first->count == 1 && strncmp(first->text, lines->named, length) == 0 &&
                    first->text[length] == ',';
    lines->named = NULL;
}

static void add(trace *lines, const char *text) {
    line *last = lines->count ? line_at(lines, lines->count - 1) : NULL;
    /* Of the library's own calls, only the first is of interest. */
    if (last && lexa_is_in_library(last->text) && lexa_is_in_library(text)) {
        last->text = text;
    } else if (last && last->text == text) {
        last->count++;
    } else {
        drop_named(lines);
        *line_at(lines, lines->count++) = (line){text, 1};
    }
}

static uint32_t call_at(uintptr_t address) {
    intptr_t offset = (intptr_t)(address - (uintptr_t)main);
    const code_range *low = lexa_ranges, *high = lexa_ranges_end;
    if (low == high || offset < low->start) return 0;
    while (high - low > 1) {
        const code_range *middle = low + (high - low) / 2;
        *(middle->start <= offset ? &low : &high) = middle;
    }
    return low->call;
}

static _Unwind_Reason_Code visit(struct _Unwind_Context *frame, void *env) {
    trace *lines = env;
    int is_exact;
    uintptr_t address = _Unwind_GetIPInfo(frame, &is_exact);
    for (uint32_t at = call_at(address - !is_exact); at; at = lexa_calls[at].outer)
        add(lines, lexa_call_texts + lexa_calls[at].text);
    return ++lines->frames < MOST_FRAMES ? _URC_NO_REASON : _URC_NORMAL_STOP;
}

void lexa_write_trace(char *text, size_t size, lexa_where named) {
    trace lines = {.named = named};
    _Unwind_Backtrace(visit, &lines);
    drop_named(&lines);
    bool is_cut = lines.frames == MOST_FRAMES;
    size_t used = 0;
    text[0] = '\0';
    for (size_t index = 0; index < lines.count && used < size; index++) {
        bool skips = index == FIRST_LINES && lines.count > FIRST_LINES + LAST_LINES;
        if (skips) index = lines.count - LAST_LINES;
        const line *next = line_at(&lines, index);
        bool goes_on = is_cut && index + 1 == lines.count;
        char times[48] = "";
        if (next->count > 1)
            (void)snprintf(times, sizeof times, " (%s%zu times)", goes_on ? "over " : "",
                           next->count);
        used +=
            (size_t)snprintf(text + used, size - used, "%s  at %s%s\n%s", skips ? "  ...\n" : "",
                             next->text, times, goes_on ? "  ...\n" : "");
    }
}
