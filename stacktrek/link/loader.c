/* The dynamic loader, and how a load fails. */
#include <dlfcn.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "link.h"

void *trek_open_module(const char *path, int flags) {
    void *(*open_module)(const char *, int) = dlsym(RTLD_DEFAULT, "dlopen");
    return open_module ? open_module(path, flags) : NULL;
}

/* A constructor cannot make dlopen fail. */
void trek_refuse_to_load(const char *format, ...) {
    char cause[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);
    dprintf(STDERR_FILENO, "stacktrek: %s\n", cause);
    abort();
}
