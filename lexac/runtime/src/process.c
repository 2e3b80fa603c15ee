/* Starting a program or a body, ending a program, its arguments and its output. */
#include "runtime.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

/* Lexa loops by recursion, and an untouched page costs nothing. */
enum { DEFAULT_STACK_SIZE = 64 << 20, MAIN_STACK_SIZE = 1 << 30 };

bool lexa_is_stressed;

static int argument_count;
static char **arguments;

/* Under a limit, the addresses are better left to the heap. */
static bool is_unlimited(int resource) {
    struct rlimit limit;
    return getrlimit(resource, &limit) == 0 && limit.rlim_cur == RLIM_INFINITY;
}

static trek_segment *new_main_segment(void) {
    const char *size = getenv("STACKTREK_STACK_SIZE");
    if ((size && *size) || !is_unlimited(RLIMIT_AS) || !is_unlimited(RLIMIT_DATA))
        return lexa_new_segment(0);
    trek_set_stack_size(MAIN_STACK_SIZE);
    trek_segment *segment = trek_reserve(1) ? lexa_new_segment(0) : NULL;
    trek_set_stack_size(DEFAULT_STACK_SIZE);
    return segment ? segment : lexa_new_segment(0);
}

static int finish(lexa_word status) {
    if (fflush(stdout) != 0 || ferror(stdout)) {
        char cause[256];
        (void)snprintf(cause, sizeof cause, "cannot write the output: %s", strerror(errno));
        lexa_fail_fatally(cause);
    }
    return (int)(status & 255);
}

int lexa_run(int argc, char **argv, const lexa_program *program) {
    argument_count = argc;
    arguments = argv;
    lexa_catch_faults();
    lexa_catchers = program->catchers;
    trek_configure(DEFAULT_STACK_SIZE, lexa_flush_output, lexa_print_trace);
    trek_configure_rows(program->rows, (size_t)(program->rows_end - program->rows));
    lexa_is_stressed = trek_is_stressed();
    lexa_start_images(program->stack_arguments);
    lexa_start_collector(program->has_c);
    lexa_start_running();
    /* On a segment, main has a guard and a size like any body, and the collector has the thread's
     * own stack to itself. */
    return finish(trek_jump_enter(new_main_segment(), program->main, 0, 0));
}

LEXA_PRIMITIVE1(exit, status) {
    flockfile(stdout);
    exit(finish(status));
}

LEXA_PRIMITIVE0(argumentCount) { return argument_count; }

LEXA_PRIMITIVE1(argument, index) { return (lexa_word)arguments[index]; }

static lexa_word run_parked(lexa_word frame, lexa_word body) {
    trek_jump_pass(lexa_current(), 0, 0);
    return ((lexa_word(*)(lexa_word))body)(frame);
}

trek_segment *lexa_park(trek_segment *segment, uintptr_t body) {
    trek_jump_enter(segment, (uintptr_t)run_parked, segment->base, body);
    return segment;
}

LEXA_PRIMITIVE0(readInt) {
    if (argument_count == 2 && !isspace((unsigned char)*arguments[1])) {
        char *end;
        errno = 0;
        lexa_word number = strtol(arguments[1], &end, 10);
        if (end != arguments[1] && !*end && !errno) return number;
    }
    (void)fflush(stdout);
    (void)fprintf(stderr, "Usage: %s <integer>\n", program_invocation_short_name);
    lexa_exit_failing();
}

/* A failed write leaves the stream's error set, which lexa_run reports. */

LEXA_PRIMITIVE1(printInt, x) {
    (void)printf("%" PRIdPTR "\n", x);
    return 0;
}

LEXA_PRIMITIVE1(printChar, c) {
    (void)printf("%c\n", (int)c);
    return 0;
}

LEXA_PRIMITIVE1(printFloat, x) {
    (void)printf("%f\n", LEXA_NUMBER(x));
    return 0;
}

LEXA_PRIMITIVE1(listPrint, list) {
    flockfile(stdout);
    for (; list; list = LEXA_WORDS(list)[1]) (void)printf("%" PRIdPTR " ", LEXA_WORDS(list)[0]);
    (void)putchar('\n');
    funlockfile(stdout);
    return 0;
}

LEXA_PRIMITIVE1(arrayPrint, array) {
    lexa_word length = lexa_arrayLen(array, where);
    flockfile(stdout);
    for (lexa_word index = 0; index < length; index++)
        (void)printf("%" PRIdPTR " ", lexa_arrayAt(array, index, where));
    (void)putchar('\n');
    funlockfile(stdout);
    return 0;
}

LEXA_PRIMITIVE1(arrayPrintChars, array) {
    lexa_word length = lexa_arrayLen(array, where);
    flockfile(stdout);
    for (lexa_word index = 0; index < length; index++)
        (void)putchar((int)lexa_arrayAt(array, index, where));
    (void)putchar('\n');
    funlockfile(stdout);
    return 0;
}

LEXA_PRIMITIVE0(floatRand) {
    /* The language promises libc's sequence. */
    return LEXA_BITS((double)rand() / RAND_MAX); /* NOLINT(cert-msc30-c,cert-msc50-cpp) */
}
