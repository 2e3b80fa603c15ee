/* What the C that lexac writes is built on. It belongs to one release of lexac. */
#ifndef LEXA_H
#define LEXA_H

#include "lexa/control.h"
#include "lexa/exceptional.h"
#include "lexa/primitives.h"
#include "lexa/scoped.h"

/* Runs `body` as the program's main. `has_c` says that C code may keep values in its statics. */
int lexa_run(int argc, char **argv, uintptr_t body, bool has_c);

#endif
