/* The bit operators, and the primitives that only the standard library can name. A result below 0
 * is a negated errno. */
#ifndef LEXA_LIBRARY_H
#define LEXA_LIBRARY_H

#include "primitives.h"

#define lexa_bitAnd(a, b, where) ((a) & (b))
#define lexa_bitOr(a, b, where) ((a) | (b))
#define lexa_bitXor(a, b, where) ((a) ^ (b))
#define lexa_shiftLeft(a, count, where) ((lexa_word)((uintptr_t)(a) << ((count)&63)))
#define lexa_shiftRight(a, count, where) ((lexa_word)(a) >> ((count)&63))

/* It only tells lexac to list the handler among the program's catchers. */
#define lexa_catchErrors(handler, where) 0

LEXA_PRIMITIVE0(argumentCount);
LEXA_PRIMITIVE1(argument, index);
/* These two give 0 if there is none. */
LEXA_CALLED LEXA_PRIMITIVE1(environment, name);
LEXA_PRIMITIVE0(readLine);
LEXA_PRIMITIVE0(readInput);
LEXA_CALLED LEXA_PRIMITIVE1(readFile, path);
LEXA_CALLED LEXA_PRIMITIVE3(writeFile, path, text, appends);
LEXA_CALLED LEXA_PRIMITIVE1(printError, text);
LEXA_PRIMITIVE0(flush);
__attribute__((__noreturn__)) LEXA_PRIMITIVE1(exit, status);
LEXA_PRIMITIVE1(errorName, error);
LEXA_PRIMITIVE1(errorMessage, error);

/* The length of a string that does not change, from memory if it can. */
LEXA_CALLED LEXA_PRIMITIVE1(measure, text);
/* Gives -1 if the part is not there. */
LEXA_CALLED LEXA_PRIMITIVE3(findPart, text, part, from);
LEXA_CALLED LEXA_PRIMITIVE1(hash, text);
LEXA_PRIMITIVE1(formatInt, x);
LEXA_PRIMITIVE1(formatFloat, x);
LEXA_PRIMITIVE1(parseFloat, text);

/* A builder is a vector of bytes. */
#define lexa_builderMake lexa_queueMake
#define lexa_builderLength lexa_queueLen
LEXA_CALLED LEXA_PRIMITIVE2(builderAdd, builder, text);
LEXA_CALLED LEXA_PRIMITIVE2(builderAddChar, builder, c);
LEXA_PRIMITIVE1(builderString, builder);

#endif
