/* The environment, standard input and error, and whole files. */
#include "runtime.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum { FIRST_READ = 4096 };

/* glibc has it from 2.32, and older headers do not declare it. */
#pragma weak strerrorname_np
const char *strerrorname_np(int error); // NOLINT(readability-redundant-declaration)

LEXA_PRIMITIVE1(errorName, error) {
    const char *name = strerrorname_np ? strerrorname_np((int)-error) : NULL;
    return (lexa_word)(name ? name : "UNKNOWN");
}

LEXA_PRIMITIVE1(errorMessage, error) {
    const char *message = strerror((int)-error);
    return lexa_copy_string(message, strlen(message));
}

LEXA_PRIMITIVE1(environment, name) {
    const char *value = getenv(lexa_as_string(name, where));
    return value ? lexa_copy_string(value, strlen(value)) : 0;
}

/* A string cannot hold a NUL, and what follows one must not be lost without a word. */
static lexa_word unless_binary(lexa_word text, size_t length) {
    return strlen((const char *)text) == length ? text : -EILSEQ;
}

static lexa_word take_error(FILE *stream) {
    int error = errno;
    clearerr(stream);
    return -error;
}

LEXA_PRIMITIVE0(readLine) {
    static _Thread_local char *line;
    static _Thread_local size_t capacity;
    ssize_t length = getline(&line, &capacity, stdin);
    if (length < 0) return feof(stdin) ? 0 : take_error(stdin);
    return unless_binary(lexa_copy_string(line, (size_t)length), (size_t)length);
}

static lexa_word read_all(FILE *stream) {
    struct stat status;
    size_t length = 0, capacity = FIRST_READ;
    if (fstat(fileno(stream), &status) == 0 && S_ISREG(status.st_mode))
        capacity += (size_t)status.st_size;
    char *text = lexa_allocate_bytes(capacity);
    while ((length += fread(text + length, 1, capacity - length, stream)) == capacity)
        text = memcpy(lexa_allocate_bytes(capacity *= 2), text, length);
    if (ferror(stream)) return take_error(stream);
    text[length] = '\0';
    return unless_binary((lexa_word)text, length);
}

LEXA_PRIMITIVE0(readInput) { return read_all(stdin); }

LEXA_PRIMITIVE1(readFile, path) {
    FILE *file = fopen(lexa_as_string(path, where), "re");
    if (!file) return -errno;
    lexa_word text = read_all(file);
    (void)fclose(file);
    return text;
}

LEXA_PRIMITIVE3(writeFile, path, text, appends) {
    const char *bytes = lexa_as_string(text, where);
    FILE *file = fopen(lexa_as_string(path, where), appends ? "ae" : "we");
    if (!file) return -errno;
    lexa_word result = fputs(bytes, file) < 0 ? -errno : 0;
    return fclose(file) != 0 && !result ? -errno : result;
}

LEXA_PRIMITIVE1(printError, text) {
    (void)fflush(stdout);
    (void)fputs(lexa_as_string(text, where), stderr);
    return 0;
}

/* A failed write leaves the stream's error set, which is reported at the end. */
LEXA_PRIMITIVE0(flush) {
    (void)fflush(stdout);
    return 0;
}
