// usage: host PLUGIN...
// Loads plug-ins, passes handlers and continuations between every two, and closes them. With
// -DHAS_LIBRARY it is linked with plugin.c, and is one of the parties.
#include <dlfcn.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

#include "plugin.h"

enum { MOST_PARTIES = 128 };

#define CHECK(condition) ((condition) ? (void)0 : fail(#condition))

static const plugin *parties[MOST_PARTIES];
static void *modules[MOST_PARTIES];
static int party_count;
static pthread_barrier_t turn;

static void fail(const char *what) {
    fprintf(stderr, "%s\n", what);
    exit(EXIT_FAILURE);
}

static void load(const char *path) {
    void *module = dlopen(path, RTLD_LAZY | (getenv("LOAD_GLOBAL") ? RTLD_GLOBAL : RTLD_LOCAL));
    if (!module) fail(dlerror());
    CHECK(party_count < MOST_PARTIES);
    modules[party_count] = module;
    parties[party_count++] = dlsym(module, "the_plugin");
}

static void check_pair(const plugin *one, const plugin *other) {
    for (int kind = TREK_KIND_TAIL; kind <= TREK_KIND_VIRTUAL; kind++)
        CHECK(one->handle(other->ask, NULL, kind) == 41);
    size_t before = other->live_stacks();
    trek_cont k = one->suspend(other->ask);
    CHECK(other->live_stacks() == before + 2);
    CHECK(other->finish(k, 6) == 7);
    CHECK(one->live_stacks() == before);
}

static void check_all(void) {
    for (int i = 0; i < party_count; i++) {
        CHECK(parties[i]->check_alone() == 0);
        for (int j = 0; j < party_count; j++) check_pair(parties[i], parties[j]);
    }
}

// It starts before any plug-in is loaded, and exits after all are closed.
static void *check_between_turns(void *unused) {
    pthread_barrier_wait(&turn);
    check_all();
    pthread_barrier_wait(&turn);
    pthread_barrier_wait(&turn);
    return unused;
}

static volatile sig_atomic_t faults;

static void count_fault(int signal) {
    (void)signal;
    faults++;
}

int main(int argc, char **argv) {
    pthread_t thread = 0;
    struct sigaction action = {.sa_handler = count_fault, .sa_flags = SA_RESETHAND};
    CHECK(sigaction(SIGSEGV, &action, NULL) == 0);
    CHECK(pthread_barrier_init(&turn, NULL, 2) == 0);
    CHECK(pthread_create(&thread, NULL, check_between_turns, NULL) == 0);
#ifdef HAS_LIBRARY
    extern const plugin the_plugin;
    parties[party_count++] = &the_plugin;
#endif
    for (int i = 1; i < argc; i++) load(argv[i]);
    check_all();
    pthread_barrier_wait(&turn);
    pthread_barrier_wait(&turn);
    for (int i = 0; i < party_count; i++) CHECK(!modules[i] || dlclose(modules[i]) == 0);
    pthread_barrier_wait(&turn);
    CHECK(pthread_join(thread, NULL) == 0);
    raise(SIGSEGV);
    CHECK(faults == 1);

    party_count = 0;
    for (int i = argc - 1; i > 0; i--) load(argv[i]);
    check_all();
}
