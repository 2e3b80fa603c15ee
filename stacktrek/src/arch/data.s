/* What the switches of every machine have beside their code. */

.pushsection .rodata.trek_switch_last_context, "a", @progbits
.globl trek_switch_last_context
.hidden trek_switch_last_context
.balign 16
trek_switch_last_context:
    .zero {CONTEXT_SIZE}
.popsection

.pushsection .bss.trek_switch_argument_room, "aw", @nobits
.globl trek_switch_argument_room
.hidden trek_switch_argument_room
.balign 8
trek_switch_argument_room:
    .zero 8
.popsection
