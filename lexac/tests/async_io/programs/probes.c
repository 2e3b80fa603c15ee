// What the test programs ask of the system.
#define _GNU_SOURCE
#include <dirent.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

intptr_t count_descriptors(void) {
    DIR *directory = opendir("/proc/self/fd");
    if (!directory) abort();
    intptr_t count = 0;
    while (readdir(directory)) count++;
    closedir(directory);
    return count;
}

// Gives the limit that there was.
intptr_t limit_descriptors(intptr_t count) {
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit)) abort();
    intptr_t before = (intptr_t)limit.rlim_cur;
    limit.rlim_cur = (rlim_t)count;
    if (setrlimit(RLIMIT_NOFILE, &limit)) abort();
    return before;
}

// Lets one client wait for each of this process's listeners. The next one's connect stalls.
intptr_t shrink_backlogs(void) {
    for (int descriptor = STDERR_FILENO + 1; descriptor < 256; descriptor++) {
        int is_listener = 0;
        socklen_t size = sizeof is_listener;
        getsockopt(descriptor, SOL_SOCKET, SO_ACCEPTCONN, &is_listener, &size);
        if (is_listener && listen(descriptor, 0)) abort();
    }
    return 0;
}
