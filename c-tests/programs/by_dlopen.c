// Loads the shared library as a foreign-function interface would: with no header, after threads
// have started. Then closes it while a thread that has used it is still alive.
#include <dlfcn.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

enum { VIRTUAL = 5 };

typedef struct {
    intptr_t (*function)(void *env, intptr_t arg, void *k);
    uintptr_t kind;
} clause;

static intptr_t (*handle)(intptr_t (*body)(void *, void *), void *env, const clause *clauses,
                          size_t count);
static intptr_t (*raise_to)(void *handler, uintptr_t operation, intptr_t arg);
static intptr_t (*resume)(void *k, intptr_t value);
static intptr_t (*resume_final)(void *k, intptr_t value);
static pthread_barrier_t turn;

static intptr_t body(void *env, void *handler) { return raise_to(handler, 0, 0) + (intptr_t)env; }

static intptr_t both(void *env, intptr_t arg, void *k) {
    (void)env, (void)arg;
    intptr_t first = resume(k, 1);
    return first + resume_final(k, 2);
}

static void *use_between_turns(void *env) {
    pthread_barrier_wait(&turn);
    intptr_t total = handle(body, env, &(clause){both, VIRTUAL}, 1);
    pthread_barrier_wait(&turn);
    pthread_barrier_wait(&turn);
    return (void *)total;
}

static void *loaded(void *result) {
    if (result) return result;
    fprintf(stderr, "%s\n", dlerror());
    exit(EXIT_FAILURE);
}

int main(int argc, char **argv) {
    pthread_t thread = 0;
    if (argc != 2 || pthread_barrier_init(&turn, NULL, 2) ||
        pthread_create(&thread, NULL, use_between_turns, (void *)10))
        return EXIT_FAILURE;
    void *library = loaded(dlopen(argv[1], RTLD_LAZY | RTLD_LOCAL));
    handle = loaded(dlsym(library, "trek_handle"));
    raise_to = loaded(dlsym(library, "trek_raise"));
    resume = loaded(dlsym(library, "trek_resume"));
    resume_final = loaded(dlsym(library, "trek_resume_final"));
    intptr_t here = handle(body, (void *)100, &(clause){both, VIRTUAL}, 1);
    pthread_barrier_wait(&turn);
    pthread_barrier_wait(&turn);
    dlclose(library);
    pthread_barrier_wait(&turn);
    void *there = NULL;
    pthread_join(thread, &there);
    return here == 203 && there == (void *)23 ? EXIT_SUCCESS : EXIT_FAILURE;
}
