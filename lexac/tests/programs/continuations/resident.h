#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static inline long resident_mib(void) {
    FILE *status = fopen("/proc/self/status", "r");
    long kib = -1;
    for (char line[256]; status && fgets(line, sizeof line, status);)
        if (strncmp(line, "VmRSS:", 6) == 0) kib = strtol(line + 6, NULL, 10);
    if (status) fclose(status);
    return kib / 1024;
}
