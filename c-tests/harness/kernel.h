// Lets a case see the kernels that the library must run on.
#ifndef KERNEL_H
#define KERNEL_H

#include <stdbool.h>

bool has_guard_regions(void);

// From now on this process's MADV_GUARD_INSTALL fails, as it does before Linux 6.13.
void refuse_guard_regions(void);

#endif
