// Named cases, each of which runs in a process of its own and must leave no stack behind.
#ifndef HARNESS_H
#define HARNESS_H

#include <stdbool.h>
#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct test_case {
    const char *file;
    const char *name;
    void (*run)(void);
    // The case must write one line, "stacktrek: " and then these words somewhere, and be killed.
    const char *error;
    // The case must be killed by this signal and write nothing.
    int signal;
    // A sanitizer or Valgrind would disturb the case, or make it too slow.
    bool native_only;
    // The case takes seconds, and tries the library alone, so one variant of the cases runs it.
    bool slow;
    // HANDLE_COPYING uses TREK_MULTISHOT, not TREK_VIRTUAL.
    bool in_place;
    // It is built to sign return addresses, so TREK_VIRTUAL may be refused.
    bool signs_returns;
    struct test_case *next;
} test_case;

extern const test_case *running_case;

void register_case(test_case *test);
__attribute__((noreturn, format(printf, 3, 4))) void fail_at(const char *file, int line,
                                                             const char *format, ...);
// Ends a case that this machine cannot run.
__attribute__((noreturn)) void skip_case(const char *reason);
void skip_if_emulated(void);

// The notes are words joined by spaces. They are not on any stack, so all copies share them.
__attribute__((format(printf, 1, 2))) void note(const char *format, ...);
void check_notes_at(const char *file, int line, const char *expected);

// A line of /proc/self/status, such as "VmRSS".
long status_kib(const char *field);

#ifdef __cplusplus
}
#endif

#ifdef __ARM_FEATURE_PAC_DEFAULT
#define SIGNS_RETURNS true
#else
#define SIGNS_RETURNS false
#endif

#define REGISTER(function, id, settings)                                                           \
    __attribute__((constructor)) static void register_##id(void) {                                 \
        static test_case test;                                                                     \
        test.file = __FILE__;                                                                      \
        test.name = #id;                                                                           \
        test.run = function;                                                                       \
        test.signs_returns = SIGNS_RETURNS;                                                        \
        settings;                                                                                  \
        register_case(&test);                                                                      \
    }

#define TEST_WITH(id, settings)                                                                    \
    static void id(void);                                                                          \
    REGISTER(id, id, settings)                                                                     \
    static void id(void)

#define COPY_TEST_WITH(id, settings)                                                               \
    static void id(void);                                                                          \
    REGISTER(id, virtual_##id, settings)                                                           \
    REGISTER(id, in_place_##id, settings; test.in_place = true)                                    \
    static void id(void)

#define TEST(id) TEST_WITH(id, (void)0)
#define NATIVE_TEST(id) TEST_WITH(id, test.native_only = true)
#define ERROR_TEST(id, words) TEST_WITH(id, test.error = (words); test.native_only = true)
#define SLOW_TEST(id, words) TEST_WITH(id, test.error = (words); test.slow = true)
#define SIGNAL_TEST(id, number) TEST_WITH(id, test.signal = (number); test.native_only = true)
// Runs once with each kind of multi-shot clause.
#define COPY_TEST(id) COPY_TEST_WITH(id, (void)0)
#define NATIVE_COPY_TEST(id) COPY_TEST_WITH(id, test.native_only = true)
#define ERROR_COPY_TEST(id, words) COPY_TEST_WITH(id, test.error = (words); test.native_only = true)

#define FAIL(...) fail_at(__FILE__, __LINE__, __VA_ARGS__)
#define CHECK(condition) ((condition) ? (void)0 : FAIL("%s", #condition))
#define CHECK_NOTES(expected) check_notes_at(__FILE__, __LINE__, expected)
#define CHECK_RELATION(left, relation, right)                                                      \
    __extension__({                                                                                \
        long left_value = (long)(left);                                                            \
        long right_value = (long)(right);                                                          \
        if (!(left_value relation right_value))                                                    \
            FAIL("%s is %ld, which is not %s %ld", #left, left_value, #relation, right_value);     \
    })
#define CHECK_EQ(left, right) CHECK_RELATION(left, ==, right)
#define CHECK_LT(left, right) CHECK_RELATION(left, <, right)

#define UNUSED __attribute__((unused))
#define NOINLINE __attribute__((noinline))
// Hides a value from the optimiser, and makes what it points to reachable from anywhere.
#define OPAQUE(value) __asm__ volatile("" : "+r"(value) : : "memory")

#endif
