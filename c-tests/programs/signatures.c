// Compiles, unless CLAUSE is set to a clause whose function has the wrong signature.
#define TREK_NO_SHORT_NAMES
#include <stacktrek.h>

#if defined(HANDLE) || defined(RAISE) || defined(RESUME) || defined(RESUME_FINAL) ||               \
    defined(RESUME_TAIL) || defined(RESUME_FINAL_TAIL)
#error "TREK_NO_SHORT_NAMES left a short name"
#endif

#ifndef CLAUSE
#define CLAUSE TREK_TAIL(plain), TREK_VIRTUAL(capturing)
#endif

trek_word body(void *env, trek_handler handler);
trek_word plain(void *env, trek_word arg);
trek_word capturing(void *env, trek_word arg, trek_cont k);
trek_word given_a_handler(void *env, trek_word arg, trek_handler handler);
int narrow(void *env, trek_word arg);

trek_word install(void) { return TREK_HANDLE(body, NULL, CLAUSE); }
