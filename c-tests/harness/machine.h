#ifndef MACHINE_H
#define MACHINE_H

#ifdef __x86_64__
#include "../machines/x86_64.h"
#else
#include "../machines/aarch64.h"
#endif

#endif
