// Prints the picoseconds that one operation takes on a stack of the given shape and size.
#include "bench.h"
#include "shapes.h"
#include <string.h>

static const struct {
    const char *name;
    double (*time)(long operations, long size);
} shapes[] = {
    {"copy", time_copy},
    {"capture", time_capture},
    {"raise-handlers", time_raise_across_handlers},
    {"raise-copies", time_raise_across_copies},
    {"deref-handlers", time_deref_across_handlers},
    {"deref-copies", time_deref_across_copies},
};

int main(int argc, char **argv) {
    expect_arguments(argc, argv, 3, "SHAPE OPERATIONS SIZE");
    long operations = number(argv[2]);
    for (size_t i = 0; i < sizeof shapes / sizeof *shapes; i++) {
        if (strcmp(argv[1], shapes[i].name) != 0) continue;
        printf("%.0f\n", shapes[i].time(operations, number(argv[3])) * 1e12 / (double)operations);
        return EXIT_SUCCESS;
    }
    fprintf(stderr, "no shape is named %s\n", argv[1]);
    return EXIT_FAILURE;
}
