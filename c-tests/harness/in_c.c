// The macros as a C library has them, for the C++ cases to call.
#include "effects.h"

trek_word raise_in_c(trek_handler handler, trek_word arg) { return RAISE(handler, 0, arg); }

trek_word resume_in_c(trek_cont k, trek_word value) { return RESUME_FINAL(k, value); }

trek_word abort_handler_in_c(trek_body body, void *env) {
    return HANDLE(body, env, TREK_ABORT(give_argument));
}
