// Runs functions that have AVX2, or AVX-512 where the processor has it, around each kind of switch.
// It tells the inline paths that the processor has AVX-512, and wraps the library's functions to
// see that they are called.
#include <stacktrek.h>
#include <stdio.h>

static int raises, resumes;

trek_word __real_trek_raise(trek_handler handler, uintptr_t operation, trek_word value);
trek_word __wrap_trek_raise(trek_handler handler, uintptr_t operation, trek_word value) {
    raises++;
    return __real_trek_raise(handler, operation, value);
}

trek_word __real_trek_resume_final(trek_cont k, trek_word value);
trek_word __wrap_trek_resume_final(trek_cont k, trek_word value) {
    resumes++;
    return __real_trek_resume_final(k, value);
}

static trek_word keep(void *env, trek_word arg, trek_cont k) {
    (void)env, (void)arg;
    return (trek_word)k;
}

static trek_word resume_other(void *env, trek_word arg) {
    return RESUME_FINAL_TAIL((trek_cont)env, arg);
}

static trek_word give_up(void *env, trek_handler handler) { return RAISE(handler, 0, !env); }

#define PARTIES(name, attribute)                                                                   \
    attribute static trek_word name##_sum(void *env, trek_handler handler) {                       \
        double step = (double)(long)env, sum = 0;                                                  \
        for (int i = 0; i < 10; i++) sum += step + (double)RAISE(handler, 0, 0);                   \
        return (trek_word)sum;                                                                     \
    }                                                                                              \
    attribute static double name(double step) {                                                    \
        trek_word one = HANDLE(name##_sum, (void *)1, TREK_ONESHOT(keep));                         \
        trek_word other = HANDLE(name##_sum, (void *)100, TREK_ONESHOT(keep));                     \
        double sum = 0;                                                                            \
        for (int i = 0; i < 10; i++) {                                                             \
            one = RESUME_FINAL((trek_cont)one, 0);                                                 \
            other = HANDLE(give_up, (void *)other, TREK_ABORT(resume_other));                      \
            sum += step;                                                                           \
        }                                                                                          \
        return sum + (double)(one + other);                                                        \
    }

PARTIES(plain, __attribute__((noinline)))
PARTIES(with_avx2, __attribute__((target("avx2"))))
PARTIES(with_avx512, __attribute__((target("avx512f"))))
PARTIES(cloned, __attribute__((target_clones("avx512f", "avx2", "default"))))

static int failures;

static void check(const char *name, double (*run)(double), bool calls) {
    raises = resumes = 0;
    double sum = run(3);
    if (sum == 1040 && raises == 20 * calls && resumes == 10 * calls) return;
    printf("%s: %g, with %d and %d calls\n", name, sum, raises, resumes);
    failures++;
}

int main(void) {
    trek_trim();
    bool has_avx2 = __builtin_cpu_supports("avx2"), has_avx512 = __builtin_cpu_supports("avx512f");
    if (has_avx2) check("avx2 on this processor", with_avx2, has_avx512);
    if (has_avx512) check("avx512", with_avx512, true);
    trek_thread_get()->absent_registers &= ~TREK_AVX512_STATE_;
    check("plain", plain, false);
    check("cloned", cloned, has_avx2);
    if (has_avx2) check("avx2", with_avx2, true);
    return failures;
}
