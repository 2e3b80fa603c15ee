// What every build of the plug-in offers.
#ifndef PLUGIN_H
#define PLUGIN_H

#include <stacktrek.h>

typedef struct {
    // Uses every kind of clause within itself, and gives how many went wrong.
    int (*check_alone)(void);
    // Raises operation 0 of a handler from elsewhere, from under a handler of its own.
    trek_word (*ask)(void *env, trek_handler handler);
    // Runs a body from elsewhere under a clause of that kind. One that can, resumes with 2 * arg.
    trek_word (*handle)(trek_body body, void *env, int kind);
    // Gives the continuation of a body from elsewhere.
    trek_cont (*suspend)(trek_body body);
    trek_word (*finish)(trek_cont k, trek_word value);
    size_t (*live_stacks)(void);
} plugin;

#endif
