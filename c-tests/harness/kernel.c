#include "kernel.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "harness.h"

enum { GUARD_INSTALL = 102, PAGE = 4096 };

bool has_guard_regions(void) {
    skip_if_emulated();
    void *page = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(page != MAP_FAILED);
    bool installed = madvise(page, PAGE, GUARD_INSTALL) == 0;
    CHECK_EQ(munmap(page, PAGE), 0);
    return installed;
}

static void answer_guard_install(unsigned error) {
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_madvise, 0, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[2])),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, GUARD_INSTALL, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog program = {sizeof filter / sizeof *filter, filter};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) != 0)
        skip_case("this kernel has no seccomp filters");
}

void refuse_guard_regions(void) {
    answer_guard_install(EINVAL);
    CHECK(!has_guard_regions());
}

void ignore_guard_regions(void) { answer_guard_install(0); }

void lock_memory(int flags) {
    skip_if_emulated();
    const size_t plenty = (size_t)2 << 30;
    if (mlockall(flags) != 0) skip_case("this process may not lock its memory");
    void *trial = mmap(NULL, plenty, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_LOCKED, -1, 0);
    if (trial == MAP_FAILED) skip_case("`ulimit -l` is too low");
    CHECK_EQ(munmap(trial, plenty), 0);
}
