/* The library's exported functions on x86-64. tables.S has their slots, and link.h explains them. */
#include "tables.S"

    .intel_syntax noprefix

    .text
    .irp name, TREK_FUNCTIONS
    .globl trek_\name
    .type trek_\name, @function
    .balign 16
trek_\name:
    .cfi_startproc
    jmp qword ptr [rip + trek_slot_\name]
.Learly_\name:
    lea rax, [rip + trek_slot_\name]
    jmp trek_attach_early
    .cfi_endproc
    .size trek_\name, . - trek_\name
    .endr

/* Attaches, and goes on through the slot rax. Another module's constructor may call before ours has
 * run. Every function takes only words. */
    .type trek_attach_early, @function
trek_attach_early:
    .cfi_startproc
    .irp register, rdi, rsi, rdx, rcx, r8, r9, rax
    push \register
    .cfi_adjust_cfa_offset 8
    .endr
    call trek_attach
    .irp register, rax, r9, r8, rcx, rdx, rsi, rdi
    pop \register
    .cfi_adjust_cfa_offset -8
    .endr
    jmp qword ptr [rax]
    .cfi_endproc
    .size trek_attach_early, . - trek_attach_early

    .type trek_own_static_offset, @function
hidden trek_own_static_offset
    .cfi_startproc
#ifdef TREK_SHARED_LIBRARY
    /* It has few thread-locals, so it can demand static storage for them all. */
    mov rax, qword ptr [rip + trek_own_thread@GOTTPOFF]
#else
    /* A TLS descriptor takes static storage only where it is to be had. In an executable the linker
     * puts the offset in place of the descriptor's address. Elsewhere, a descriptor's second word is
     * the offset only if the storage is static. */
    push rbx
    .cfi_adjust_cfa_offset 8
    .cfi_rel_offset rbx, 0
    lea rax, [rip + trek_this_thread@TLSDESC]
    mov rbx, rax
    call [rax + trek_this_thread@TLSCALL]
    cmp rax, rbx
    je 1f
    cmp rax, [rbx + 8]
    je 1f
    xor eax, eax
1:  pop rbx
    .cfi_adjust_cfa_offset -8
    .cfi_restore rbx
#endif
    ret
    .cfi_endproc
    .size trek_own_static_offset, . - trek_own_static_offset

    .section .rodata
    .balign 4
hidden trek_elf_machine
    .long 62 /* EM_X86_64 */, 18 /* R_X86_64_TPOFF64 */
