// Each function keeps values alive across one kind of switch, with the registers that TARGET gives.
#include <stacktrek.h>

#ifdef BY_PRAGMA
#pragma GCC target("avx512f")
#endif
#ifndef TARGET
#define TARGET
#endif

trek_word body(void *env, trek_handler handler);
trek_word give_up(void *env, trek_word arg);

#define AROUND(name, expression)                                                                   \
    TARGET double name(void *subject, double step, long count) {                                   \
        double sum = 0;                                                                            \
        long squares = 0, cubes = 0;                                                               \
        for (long i = 0; i < count; i++) {                                                         \
            long value = (expression);                                                             \
            sum += step, squares += value * value, cubes += value * value * i;                     \
        }                                                                                          \
        return sum + (double)(squares ^ cubes);                                                    \
    }

AROUND(around_raise, RAISE((trek_handler)subject, 0, 0))
AROUND(around_resume, RESUME((trek_cont)subject, 0))
AROUND(around_final_resume, RESUME_FINAL((trek_cont)subject, 0))
AROUND(around_abort, HANDLE(body, subject, TREK_ABORT(give_up)))
