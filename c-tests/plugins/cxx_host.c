// usage: cxx_host PLUGIN
#include <dlfcn.h>
#include <stacktrek.h>

static trek_word call_plugin(void *path, trek_handler handler) {
    (void)handler;
    void *plugin = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    int (*check)(void) = plugin ? (int (*)(void))dlsym(plugin, "keeps_exceptions_apart") : NULL;
    return check && check();
}

static trek_word resume(void *env, trek_word arg, trek_cont k) {
    return RESUME_TAIL(k, env ? arg : 0);
}

int main(int argc, char **argv) {
    return argc != 2 || !HANDLE(call_plugin, argv[1], TREK_ONESHOT(resume));
}
