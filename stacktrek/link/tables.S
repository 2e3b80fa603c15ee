/* The slots of the exported functions, and the note that announces this copy. Each machine's file
 * includes this. TREK_FUNCTIONS is the functions' names, less the prefix. */
#include "link.h"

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

    .section .note.GNU-stack, "", @progbits
