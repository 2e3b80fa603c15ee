// What the cases need to know of x86-64.
#include <fenv.h>
#include <xmmintrin.h>

#define TRASH_REGISTERS()                                                                          \
    __asm__ volatile(                                                                              \
        ".irp r,ax,bx,cx,dx,si,di,8,9,10,11,12,13,14,15\n mov $-1, %%r\\r\n .endr\n"               \
        ".irp n,0,1,2,3,4,5,6,7,8,9,10,11,12,13,14,15\n pcmpeqd %%xmm\\n, %%xmm\\n\n .endr"        \
        :                                                                                          \
        :                                                                                          \
        : "rax", "rbx", "rcx", "rdx", "rsi", "rdi", "r8", "r9", "r10", "r11", "r12", "r13", "r14", \
          "r15", "xmm0", "xmm1", "xmm2", "xmm3", "xmm4", "xmm5", "xmm6", "xmm7", "xmm8", "xmm9",   \
          "xmm10", "xmm11", "xmm12", "xmm13", "xmm14", "xmm15")

// MXCSR less its exception flags, and the x87 control word.
#define FLOAT_MODE_OF(state) ((long)((state).__mxcsr & ~0x3fU) << 16 | (state).__control_word)
#define FLUSH_TO_ZERO() _MM_SET_FLUSH_ZERO_MODE(_MM_FLUSH_ZERO_ON)
