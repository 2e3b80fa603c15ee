/* What the C that lexac writes is built on. It belongs to one release of lexac. */
#ifndef LEXA_H
#define LEXA_H

#include "lexa/control.h"
#include "lexa/exceptional.h"
#include "lexa/library.h"
#include "lexa/primitives.h"
#include "lexa/scoped.h"

typedef struct {
    uintptr_t main;
    /* Whether C code may keep values in its statics. */
    bool has_c;
    /* The most words that any function takes on the stack. */
    size_t stack_arguments;
    /* Of its calls, if it has segments or exceptional effects. */
    const trek_row *rows, *rows_end;
    /* The tables of the handlers that catch run-time errors, and then null. */
    const lexa_operation *const *catchers;
} lexa_program;

/* lexac adds them to the assembly. */
extern const trek_row lexa_rows[] __attribute__((__visibility__("hidden")));
extern const trek_row lexa_rows_end[] __attribute__((__visibility__("hidden")));

int lexa_run(int argc, char **argv, const lexa_program *program);

#endif
