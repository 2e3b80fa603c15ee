// usage: cases [--instrumented | --slow] [FILE_OR_CASE...]
#include "harness.h"

#include <signal.h>
#include <stacktrek.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

enum { SKIPPED = 77, TIME_LIMIT_SECONDS = 120 };

const test_case *running_case;
static test_case *first_case;
static test_case **after_last_case = &first_case;
static char notes[4096];

void register_case(test_case *test) {
    *after_last_case = test;
    after_last_case = &test->next;
}

void fail_at(const char *file, int line, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    fprintf(stderr, "%s:%d: ", file, line);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    _exit(EXIT_FAILURE);
}

void skip_case(const char *reason) {
    fputs(reason, stderr);
    _exit(SKIPPED);
}

void note(const char *format, ...) {
    size_t length = strlen(notes);
    CHECK_LT(length + 2, sizeof notes);
    if (length > 0) notes[length++] = ' ';
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(notes + length, sizeof notes - length, format, arguments);
    va_end(arguments);
}

void check_notes_at(const char *file, int line, const char *expected) {
    if (strcmp(notes, expected) != 0)
        fail_at(file, line, "noted \"%s\", not \"%s\"", notes, expected);
    notes[0] = '\0';
}

static bool is_emulated(void) { return getenv("TEST_EMULATED"); }

void skip_if_emulated(void) {
    if (is_emulated()) skip_case("the emulator has its own memory, limits and signals");
}

long status_kib(const char *field) {
    skip_if_emulated();
    FILE *status = fopen("/proc/self/status", "r");
    CHECK(status);
    size_t length = strlen(field);
    for (char line[256]; fgets(line, sizeof line, status);) {
        if (strncmp(line, field, length) != 0 || line[length] != ':') continue;
        fclose(status);
        return strtol(line + length + 1, NULL, 10);
    }
    FAIL("/proc/self/status has no %s", field);
}

__attribute__((noreturn)) static void run_in_child(const test_case *test, FILE *errors) {
    CHECK(dup2(fileno(errors), STDERR_FILENO) >= 0);
    CHECK_EQ(setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}), 0);
    alarm(TIME_LIMIT_SECONDS);
    running_case = test;
    test->run();
    CHECK_EQ(trek_live_stacks(), 0);
    exit(EXIT_SUCCESS);
}

static bool is_error_line(const char *text, const char *words) {
    static const char prefix[] = "stacktrek: ";
    const char *newline = strchr(text, '\n');
    return strncmp(text, prefix, strlen(prefix)) == 0 && strstr(text, words) && newline &&
           !newline[1];
}

static bool ended_as_expected(const test_case *test, int status, const char *errors) {
    int killer = WIFSIGNALED(status) ? WTERMSIG(status) : 0;
    if (test->error)
        return (killer == SIGABRT || killer == SIGSEGV) && is_error_line(errors, test->error);
    if (test->signal) return killer == test->signal && !errors[0];
    return status == 0 && !errors[0];
}

static bool passes(const test_case *test) {
    FILE *stream = tmpfile();
    CHECK(stream);
    fflush(stdout);
    pid_t child = fork();
    CHECK(child >= 0);
    if (child == 0) run_in_child(test, stream);

    int status = 0;
    CHECK_EQ(waitpid(child, &status, 0), child);
    static char errors[1 << 14];
    rewind(stream);
    errors[fread(errors, 1, sizeof errors - 1, stream)] = '\0';
    fclose(stream);

    char *emulators_note = is_emulated() ? strstr(errors, "qemu: uncaught target signal") : NULL;
    if (emulators_note) *emulators_note = '\0';

    if (test->signs_returns && is_error_line(errors, "return addresses are signed")) {
        printf("skip %s: TREK_VIRTUAL is refused\n", test->name);
        return true;
    }
    if (WIFEXITED(status) && WEXITSTATUS(status) == SKIPPED) {
        printf("skip %s: %s\n", test->name, errors);
        return true;
    }
    if (ended_as_expected(test, status, errors)) {
        printf("ok   %s\n", test->name);
        return true;
    }
    printf("FAIL %s: ", test->name);
    if (WIFSIGNALED(status)) printf("%s", strsignal(WTERMSIG(status)));
    else printf("status %d", WEXITSTATUS(status));
    if (test->error) printf(", expecting an error with \"%s\"", test->error);
    printf("\n%s", errors);
    return false;
}

static bool is_named(const test_case *test, const char *name) {
    const char *slash = strrchr(test->file, '/');
    const char *file = slash ? slash + 1 : test->file;
    size_t stem = strcspn(file, ".");
    return strcmp(test->name, name) == 0 ||
           (strlen(name) == stem && strncmp(file, name, stem) == 0);
}

int main(int argc, char **argv) {
    bool instrumented = argc > 1 && strcmp(argv[1], "--instrumented") == 0;
    bool slow = argc > 1 && strcmp(argv[1], "--slow") == 0;
    int first_name = instrumented || slow ? 2 : 1;
    int ran = 0;
    int failed = 0;
    for (const test_case *test = first_case; test; test = test->next) {
        bool wanted = first_name == argc;
        for (int i = first_name; i < argc; i++) wanted |= is_named(test, argv[i]);
        if (!wanted || test->slow != slow || (instrumented && test->native_only)) continue;
        ran++;
        failed += !passes(test);
    }
    printf("%d cases, %d failed\n", ran, failed);
    return ran > 0 && failed == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
