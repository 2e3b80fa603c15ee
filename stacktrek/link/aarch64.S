/* The library's exported functions on ARM64. tables.S has their slots, and link.h explains them.
 * `hint 34` is BTI's `bti c`. */
#include "tables.S"

    .text
    .irp name, TREK_FUNCTIONS
    .globl trek_\name
    .type trek_\name, @function
    .balign 16
trek_\name:
    .cfi_startproc
    hint 34
    adrp x17, trek_slot_\name
    ldr x16, [x17, :lo12:trek_slot_\name]
    br x16
.Learly_\name:
    hint 34
    add x17, x17, :lo12:trek_slot_\name
    b trek_attach_early
    .cfi_endproc
    .size trek_\name, . - trek_\name
    .endr

/* Attaches, and goes on through the slot x17. Another module's constructor may call before ours has
 * run. Every function takes at most five words. */
    .type trek_attach_early, @function
trek_attach_early:
    .cfi_startproc
    stp x29, x30, [sp, -64]!
    .cfi_def_cfa_offset 64
    .cfi_offset x29, -64
    .cfi_offset x30, -56
    mov x29, sp
    stp x0, x1, [sp, 16]
    stp x2, x3, [sp, 32]
    stp x4, x17, [sp, 48]
    bl trek_attach
    ldp x0, x1, [sp, 16]
    ldp x2, x3, [sp, 32]
    ldp x4, x17, [sp, 48]
    ldp x29, x30, [sp], 64
    .cfi_def_cfa_offset 0
    .cfi_same_value x29
    .cfi_same_value x30
    ldr x16, [x17]
    br x16
    .cfi_endproc
    .size trek_attach_early, . - trek_attach_early

    .type trek_own_static_offset, @function
hidden trek_own_static_offset
    .cfi_startproc
#ifdef TREK_SHARED_LIBRARY
    /* It has few thread-locals, so it can demand static storage for them all. */
    adrp x0, :gottprel:trek_own_thread
    ldr x0, [x0, :gottprel_lo12:trek_own_thread]
#else
    /* A TLS descriptor takes static storage only where it is to be had. In an executable the linker
     * puts the offset in x0 and loads no x1. Elsewhere, a descriptor's second word is the offset only
     * if the storage is static. The descriptor's function changes no register but x0 and x30. */
    mov x3, x30
    .cfi_register x30, x3
    mov x1, xzr
    adrp x0, :tlsdesc:trek_this_thread
    ldr x1, [x0, :tlsdesc_lo12:trek_this_thread]
    add x0, x0, :tlsdesc_lo12:trek_this_thread
    mov x2, x0
    .tlsdesccall trek_this_thread
    blr x1
    cmp x0, x2
    b.eq 1f
    ldr x2, [x2, 8]
    cmp x0, x2
    csel x0, x0, xzr, eq
1:  mov x30, x3
#endif
    ret
    .cfi_endproc
    .size trek_own_static_offset, . - trek_own_static_offset

    .section .rodata
    .balign 4
hidden trek_elf_machine
    .long 183 /* EM_AARCH64 */, 1030 /* R_AARCH64_TLS_TPREL */
