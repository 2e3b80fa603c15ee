// Lets a case see the kernels that the library must run on.
#ifndef KERNEL_H
#define KERNEL_H

#include <stdbool.h>

bool has_guard_regions(void);

// From now on this process's MADV_GUARD_INSTALL fails, as it does before Linux 6.13.
void refuse_guard_regions(void);

// From now on it succeeds and does nothing, as it does under QEMU.
void ignore_guard_regions(void);

// Calls mlockall, or skips the case if the process may not lock all that it needs.
void lock_memory(int flags);

#endif
