// What the cases need to know of ARM64.
#include <fenv.h>

#define TRASH_REGISTERS()                                                                          \
    __asm__ volatile(                                                                              \
        ".irp n,0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25\n"             \
        "mov x\\n, -1\n movi v\\n\\().16b, 255\n .endr\n"                                          \
        ".irp n,26,27,28\n mov x\\n, -1\n .endr\n"                                                 \
        ".irp n,26,27,28,29,30,31\n movi v\\n\\().16b, 255\n .endr"                                \
        :                                                                                          \
        :                                                                                          \
        : "x0", "x1", "x2", "x3", "x4", "x5", "x6", "x7", "x8", "x9", "x10", "x11", "x12", "x13",  \
          "x14", "x15", "x16", "x17", "x18", "x19", "x20", "x21", "x22", "x23", "x24", "x25",      \
          "x26", "x27", "x28", "v0", "v1", "v2", "v3", "v4", "v5", "v6", "v7", "v8", "v9", "v10",  \
          "v11", "v12", "v13", "v14", "v15", "v16", "v17", "v18", "v19", "v20", "v21", "v22",      \
          "v23", "v24", "v25", "v26", "v27", "v28", "v29", "v30", "v31")

#define FLOAT_MODE_OF(state) ((long)(state).__fpcr)
#define FLUSH_TO_ZERO()                                                                            \
    __asm__ volatile("mrs x0, fpcr\n orr x0, x0, 1 << 24\n msr fpcr, x0" : : : "x0")
