/* The library's exported functions, and the note that announces this copy. link.h explains them.
 * TREK_FUNCTIONS is their names, less the prefix. */
#include "link.h"

    .intel_syntax noprefix

.macro hidden name
    .globl \name
    .hidden \name
\name:
.endm

    .section .note.stacktrek, "a", @note
    .balign 4
    .long 2f - 1f, 4f - 3f, TREK_NOTE_TYPE
1:  .asciz TREK_NOTE_NAME
2:  .balign 4
3:  .long trek_this_copy - .
    .asciz TREK_INTERFACE
4:  .balign 4

/* Before every other constructor of the module. */
    .section .init_array.00000, "aw", @init_array
    .balign 8
    .quad trek_attach

    .section .data.rel.ro, "aw"
    .balign 8
hidden trek_own_functions
    .irp name, TREK_FUNCTIONS
    .quad trek_own_\name
    .endr
hidden trek_slot_count
    .quad (trek_slot_count - trek_own_functions) / 8

/* A line of their own, so that no write to a neighbour takes them from another thread's cache. */
    .data
    .balign 64
hidden trek_attached_offset
    .quad 0
hidden trek_slots
    .irp name, TREK_FUNCTIONS
hidden trek_slot_\name
    .quad .Learly_\name
    .endr
    .balign 64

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

    .section .note.GNU-stack, "", @progbits
