/* Run-time errors. Unless one is caught: the output so far, a report on stderr, and status 1. */
#include "runtime.h"

#include <errno.h>
#include <inttypes.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { TRACE_SIZE = 4096, CAUSE_SIZE = 512 };

/* Where a probe of an address goes if it faults. */
static _Thread_local sigjmp_buf *volatile probe;

/* For signal handlers, which cannot wait for the stream's lock. */
void lexa_flush_output(void) { (void)fflush_unlocked(stdout); }

/* Holding stdout keeps other threads from printing, or failing, afterwards. */
static void begin_failure(void) {
    flockfile(stdout);
    (void)fflush(stdout);
}

void lexa_exit_failing(void) {
    (void)fflush(NULL);
    _exit(1);
}

static lexa_word join(const char *const *parts, size_t count) {
    lexa_word builder = lexa_builderMake(NULL);
    for (size_t index = 0; index < count; index++)
        lexa_builderAdd(builder, (lexa_word)parts[index], NULL);
    return lexa_builderString(builder, NULL);
}

/* An error that has no `where` is one that the program words itself. */
LEXA_FAILS static void report(lexa_where where, const char *cause, bool is_traced,
                              bool can_be_caught) {
    char trace[TRACE_SIZE] = "";
    if (is_traced) lexa_write_trace(trace, sizeof trace, where);
    const char *parts[] = {where ? where : "", where ? ": error: " : "Error: ", cause, "\n", trace};
    size_t count = sizeof parts / sizeof *parts;
    if (can_be_caught && lexa_find_catcher())
        lexa_throw_error(join(&cause, 1), join(parts, count), where);
    begin_failure();
    for (size_t index = 0; index < count; index++) (void)fputs(parts[index], stderr);
    lexa_exit_failing();
}

void lexa_failf(lexa_where where, const char *format, ...) {
    char cause[CAUSE_SIZE];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);
    report(where, cause, true, true);
}

void lexa_fail(lexa_where where, const char *cause) { lexa_failf(where, "%s", cause); }

void lexa_fail_index(lexa_where where, lexa_word index, lexa_word length) {
    lexa_failf(where, "index %" PRIdPTR " is out of range for length %" PRIdPTR, index, length);
}

void lexa_fail_operation(lexa_where where, const char *name) {
    lexa_failf(where, "this handler has no operation `%s`", name);
}

void lexa_fail_inactive(lexa_where where, const char *what) {
    if (trek_thread_get()->forks)
        lexa_failf(where, "this %s is outside the `par` branch that uses it, or is not active",
                   what);
    lexa_failf(where, "this %s is not active", what);
}

void lexa_check_fence(const trek_segment *target, lexa_where where) {
    for (trek_segment *inner = lexa_current(); inner && inner != target; inner = inner->parent)
        if (inner->hooks & TREK_FENCE)
            lexa_fail(where, "a clean-up under `discard` may reach only `def` clauses");
}

void lexa_fail_fatally(const char *cause) {
    report(program_invocation_short_name, cause, false, false);
}

void lexa_out_of_memory(void) { lexa_fail_fatally("out of memory"); }

/* The program's own message is for its user, who needs no trace. */
LEXA_PRIMITIVE1(error, text) {
    report(NULL, lexa_as_string(text, where), lexa_is_in_library(where), true);
}

void lexa_print_trace(void) {
    char trace[TRACE_SIZE];
    sigjmp_buf on_fault;
    /* The stack may be what has gone wrong. */
    if (sigsetjmp(on_fault, 0)) return;
    probe = &on_fault;
    lexa_write_trace(trace, sizeof trace, NULL);
    probe = NULL;
    (void)!write(STDERR_FILENO, trace, strlen(trace));
}

bool lexa_is_readable(lexa_word value, size_t words) {
    if (!lexa_is_address(value)) return false;
    sigjmp_buf on_fault;
    if (sigsetjmp(on_fault, 0)) return false;
    probe = &on_fault;
    (void)((volatile lexa_word *)value)[0];
    (void)((volatile lexa_word *)value)[words - 1];
    probe = NULL;
    return true;
}

void lexa_check_call(lexa_word closure, lexa_word count, lexa_where where) {
    if (!lexa_is_readable(closure, 2) || LEXA_WORDS(closure)[1] >> 32 != LEXA_SIGNATURE(0) >> 32)
        lexa_fail(where, "this value is not a function");
    lexa_word arity = LEXA_WORDS(closure)[1] - LEXA_SIGNATURE(0);
    if (count < arity)
        lexa_failf(where, "this function takes %" PRIdPTR " argument%s, but gets %" PRIdPTR, arity,
                   arity == 1 ? "" : "s", count);
}

static void on_fault(int signal) {
    (void)signal;
    sigjmp_buf *target = probe;
    probe = NULL;
    if (target) siglongjmp(*target, 1);
    static const char message[] = "error: invalid memory access: a value was used as something "
                                  "that it is not; build with --checked, or try `lexac eval`\n";
    lexa_flush_output();
    (void)!write(STDERR_FILENO, message, sizeof message - 1);
    lexa_print_trace();
    _exit(1);
}

/* Before stacktrek starts, which then passes on every fault that is not a stack overflow. */
void lexa_catch_faults(void) {
    struct sigaction action = {.sa_handler = on_fault, .sa_flags = SA_ONSTACK | SA_NODEFER};
    sigaction(SIGSEGV, &action, NULL);
    sigaction(SIGBUS, &action, NULL);
}
