// usage: yields COUNT
#include <stacktrek.h>
#include <stdlib.h>

static trek_word count_down(void *count, trek_handler consumer) {
    for (trek_word left = (trek_word)count; left > 0; left--) RAISE(consumer, 0, left);
    return 0;
}

static trek_word keep(void *env, trek_word item, trek_cont k) {
    (void)env, (void)item;
    return (trek_word)k;
}

int main(int argc, char **argv) {
    if (argc != 2) return EXIT_FAILURE;
    trek_word k = HANDLE(count_down, (void *)strtol(argv[1], NULL, 10), TREK_ONESHOT(keep));
    while (k) k = RESUME_FINAL((trek_cont)k, 0);
}
