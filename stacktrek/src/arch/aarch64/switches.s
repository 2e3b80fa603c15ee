// The switches for ARM64. mod.rs, beside this, describes the registers and the frames.
// Throughout, x9 is the address of this thread's Thread. There is no use here for {RED_ZONE}.
//
// `hint 34` and `hint 36` are BTI's `bti c` and `bti j`, which older processors pass over.

.pushsection .tbss.trek_this_thread, "awT", @nobits
.globl trek_this_thread
.type trek_this_thread, @tls_object
// The same, where no other module's may stand in for it.
.globl trek_own_thread
.hidden trek_own_thread
.type trek_own_thread, @tls_object
// glibc may refuse static storage that is more aligned to a module that is loaded late.
.balign 16
trek_own_thread:
trek_this_thread:
    .zero {THREAD_SIZE}
.size trek_this_thread, {THREAD_SIZE}
.popsection

// An exception that comes to the function's frame goes to `pad`, in x0.
.macro trek_function name, pad
    .globl \name
    .type \name, @function
    .balign 32
\name:
    .cfi_startproc
    .ifnb \pad
    .cfi_personality 0x1b, .Ltrek_personality
    .cfi_lsda 0x1b, \pad
    .endif
.endm

.macro trek_end name
    .cfi_endproc
    .size \name, . - \name
.endm

// In the C library, the Thread and the Rust functions may be another copy's: see link/link.h.
.macro trek_load_offset register
    .if {IS_C_LIBRARY}
    adrp \register, trek_attached_offset
    ldr \register, [\register, :lo12:trek_attached_offset]
    .else
    adrp \register, :gottprel:trek_this_thread
    ldr \register, [\register, :gottprel_lo12:trek_this_thread]
    .endif
.endm

// Changes x11 too, and no flag.
.macro trek_load_thread
    trek_load_offset x9
    mrs x11, tpidr_el0
    add x9, x9, x11
.endm

// A Rust function, which the C library must export as trek_`name`.
.macro trek_load_function register, name, function
    .if {IS_C_LIBRARY}
    adrp \register, trek_slot_\name
    ldr \register, [\register, :lo12:trek_slot_\name]
    .else
    adrp \register, :got:\function
    ldr \register, [\register, :got_lo12:\function]
    .endif
.endm

.macro trek_call name, function
    trek_load_function x16, \name, \function
    blr x16
.endm

// Goes to `target` if the segment x4 has any of `hooks`. Changes x12 and x13.
.macro trek_if_hooked hooks, target
    ldrh w12, [x4, {HOOKS}]
    mov w13, \hooks
    tst w12, w13
    b.ne \target
.endm

// Goes to `busy` if the thread is handling or throwing a C++ exception. Changes x12 and x13.
.macro trek_if_exceptions busy
    ldr x12, [x9, {EXCEPTIONS}]
    cbz x12, 9f
    ldr w13, [x12, {UNCAUGHT}]
    ldr x12, [x12]
    orr x12, x12, x13
    cbnz x12, \busy
9:
.endm

// The unwinder's view on entry to a switch, and as it is left.
.macro trek_cfi_jumped
    .cfi_def_cfa sp, 0
    .cfi_same_value x19
    .cfi_same_value x29
    .cfi_same_value x30
.endm

// Its view when sp is at a context, on whichever stack.
.macro trek_cfi_context
    .cfi_def_cfa sp, {CONTEXT_SIZE}
    .cfi_offset x19, -{CONTEXT_SIZE}
    .cfi_offset x29, -{CONTEXT_SIZE} + 8
    .cfi_offset x30, -{CONTEXT_SIZE} + 16
.endm

// Its view when sp is at a link: CFA = *sp + (CONTEXT_SIZE - RECORD).
.macro trek_cfi_link
    .cfi_escape 0x0f, 5, 0x8f, 0, 0x06, 0x23, {CONTEXT_SIZE} - {RECORD}
.endm

// Saves a context on the current segment, which is left in x10, with its sp in x11.
.macro trek_save
    stp x19, x29, [sp, -{CONTEXT_SIZE}]!
    .cfi_def_cfa_offset {CONTEXT_SIZE}
    str x30, [sp, 16]
    trek_cfi_context
    trek_load_thread
    ldr x10, [x9, {CURRENT}]
    mov x11, sp
    str x11, [x10, {SP}]
.endm

.macro trek_move_to segment
    ldr x11, [\segment, {SP}]
    mov sp, x11
.endm

// Goes on from the context at sp.
.macro trek_restore
    ldr x30, [sp, 16]
    ldp x19, x29, [sp], {CONTEXT_SIZE}
    trek_cfi_jumped
    br x30
    trek_cfi_context
.endm

.macro trek_slow reason
    mov x8, \reason
    b .Ltrek_slow
.endm

// Puts the current segment, x4, in the cache, and moves to the context of its parent, x10. Goes to
// `slow` with nothing changed if that takes more than unlinking it.
.macro trek_leave slow
    trek_if_hooked {LEAVE_HOOKS}^{WATCHED}, \slow
    ldr x13, [x4, {SIZE}]
    ldr x14, [x9, {CACHED_SIZE}]
    cmp x13, x14
    b.ne \slow
    ldr x13, [x9, {ROOM}]
    subs x13, x13, 1
    b.mi \slow
    ldr x10, [x4, {PARENT}]
    str x10, [x9, {CURRENT}]
    trek_move_to x10
    trek_cfi_context
    str x13, [x9, {ROOM}]
    ldr x13, [x9, {FREE}]
    str x13, [x4, {NEXT_FREE}]
    str x4, [x9, {FREE}]
    str xzr, [x4, {LABEL}]
    str xzr, [x4, {LABEL_COUNT}]
    and w12, w12, {WATCHED}
    strh w12, [x4, {HOOKS}]
.endm

// Runs the suspended chain x4 under the segment x10, whose context is at sp, with the value x1.
.macro trek_run
    str x10, [x4, {PARENT}]
    ldr x11, [x4, {BASE}]
    add x12, sp, {RECORD}
    stur x12, [x11, -{LINK_SIZE}]
    ldr x4, [x4, {LEAF}]
    str x4, [x9, {CURRENT}]
    trek_move_to x4
    mov x0, x1
    trek_restore
.endm

// Saves what a C function must keep, as clang would lay it out, and makes a frame record.
.macro trek_push_saved
    sub sp, sp, 160
    .cfi_def_cfa_offset 160
    trek_each_pair stp
    .set .Ltrek_offset, -8
    .irp register, x19, x20, x21, x22, x23, x24, x25, x26, x27, x28, x30, x29, d8, d9, d10, d11, d12, d13, d14, d15
    .cfi_offset \register, .Ltrek_offset
    .set .Ltrek_offset, .Ltrek_offset - 8
    .endr
    add x29, sp, 64
.endm

.macro trek_each_pair move
    \move d15, d14, [sp]
    \move d13, d12, [sp, 16]
    \move d11, d10, [sp, 32]
    \move d9, d8, [sp, 48]
    \move x29, x30, [sp, 64]
    \move x28, x27, [sp, 80]
    \move x26, x25, [sp, 96]
    \move x24, x23, [sp, 112]
    \move x22, x21, [sp, 128]
    \move x20, x19, [sp, 144]
.endm

.macro trek_pop_and_return
    .cfi_remember_state
    add sp, sp, 160
    .cfi_def_cfa_offset 0
    .irp register, x19, x20, x21, x22, x23, x24, x25, x26, x27, x28, x29, x30, d8, d9, d10, d11, d12, d13, d14, d15
    .cfi_same_value \register
    .endr
    ret
    .cfi_restore_state
.endm

.pushsection .text.trek_switch, "ax", @progbits
.balign 4

.Ltrek_personality:
    hint 34
    trek_load_function x16, personality, {personality}
    br x16

// A C function that gives the Thread's offset, for the inline paths of position-independent code.
trek_function trek_thread_offset
    hint 34
    trek_load_offset x0
    ret
trek_end trek_thread_offset

// Runs x3(x0, x1) on the new segment x4, whose `base` is set, and frees it afterwards.
//
//     before   main <- A (running)
//     after    main <- A <- x4 (running)
trek_function trek_switch_enter, .Ltrek_body_threw
    // Tells gdb that the caller's frame need not lie above this one.
    .cfi_signal_frame
.globl trek_switch_enter_by_jump
.type trek_switch_enter_by_jump, @function
trek_switch_enter_by_jump:
    hint 34
    trek_save
    str x10, [x4, {PARENT}]
    str x4, [x9, {CURRENT}]
    ldr x11, [x4, {BASE}]
    add x12, sp, {RECORD}
    adr x13, .Ltrek_entered
    stp x12, x13, [x11, -{LINK_SIZE}]!
    mov sp, x11
    trek_cfi_link
    mov x29, sp
    blr x3
.Ltrek_entered:
    trek_load_thread
    ldr x4, [x9, {CURRENT}]
    .cfi_remember_state
    trek_leave .Ltrek_finish_slowly
    trek_restore
    .cfi_restore_state
.Ltrek_finish_slowly:
    and w12, w12, ~{WATCHED}
    cmp w12, {SHARED}
    b.ne .Ltrek_finish_in_general
    // An in-place copy that displaced nothing: its parent's stack is ready to run on.
    .cfi_remember_state
    ldr x10, [x4, {PARENT}]
    str x10, [x9, {CURRENT}]
    trek_move_to x10
    trek_cfi_context
    add x29, sp, {RECORD}
    mov x20, x0
    mov x0, x4
    trek_call free_finished, {free_finished}
    mov x0, x20
    trek_restore
    .cfi_restore_state
.Ltrek_finish_in_general:
    mov x11, sp
    str x11, [x4, {SP}]
    mov x1, x0
    mov x2, xzr
    mov x3, xzr
    trek_slow {FOR_UNWIND}
.Ltrek_body_threw:
    hint 36
    trek_call body_threw, {body_threw}
    udf 0
trek_end trek_switch_enter

// Suspends the segments from x4 up to the running one, and runs the clause x3(x0, x1, x2) below the
// context of x4's parent. The clause's value is that context's.
//
//     before   main <- A <- x4 <- B (running)
//     after    main <- A (running)        k: x4 <- B
//
// Constant time: the links inside k stay as they are.
trek_function trek_switch_capture, .Ltrek_clause_threw
    hint 34
    trek_save
    trek_if_hooked {CAPTURE_HOOKS}|{WATCHED}, .Ltrek_capture_hooked
.Ltrek_capture_plainly:
    ldr x14, [x4, {PARENT}]
    cmp x4, x10
    b.ne .Ltrek_capture_several
.Ltrek_detach:
    stp xzr, x10, [x4, {PARENT}]
    str x14, [x9, {CURRENT}]
    trek_move_to x14
.Ltrek_clause:
    add x29, sp, {RECORD}
    blr x3
.Ltrek_clause_returned:
    trek_load_thread
    ldr x4, [x9, {TAIL}]
    cbnz x4, .Ltrek_resume_tail
    trek_restore
.Ltrek_resume_tail:
    // The clause's frames are gone, so the context that waits for it waits for this instead.
    str xzr, [x9, {TAIL}]
    mov x1, x0
    ldr x10, [x9, {CURRENT}]
    mov x11, sp
    str x11, [x10, {SP}]
    tst x4, {TARGET_IN_PLACE}
    b.eq .Ltrek_attach
.Ltrek_resume_in_place:
    sub x4, x4, {TARGET_IN_PLACE}
    trek_slow {FOR_RESUME_IN_PLACE}
.Ltrek_capture_several:
    cbz x14, .Ltrek_capture_slowly
    ldr w12, [x9, {FENCES}]
    cbz w12, .Ltrek_detach
.Ltrek_capture_slowly:
    trek_slow {FOR_CAPTURE}
.Ltrek_capture_hooked:
    trek_if_hooked {CAPTURE_HOOKS}, .Ltrek_capture_slowly
    trek_if_exceptions .Ltrek_capture_slowly
    b .Ltrek_capture_plainly
.Ltrek_clause_threw:
    hint 36
    mov x1, x0
    b .Ltrek_deliver
trek_end trek_switch_capture

// A clause that throws the exception x1 from the switch that left the context. A compiler expects no
// exception from an `asm`. So where that matters, the switch is *marked*, and is told instead:
//
//         b    switch
//         udf  0x7e57         the mark
//     ip: bti  j
//         mov  x2, xzr
//         ...                 with the exception in x2, which the code here throws by a call
trek_function trek_switch_deliver
    .hidden trek_switch_deliver
    trek_cfi_context
    hint 34
.Ltrek_deliver:
    ldr x30, [sp, 16]
    ldur w12, [x30, -4]
    mov w13, 0x7e57
    cmp w12, w13
    b.eq 1f
    add x29, sp, {RECORD}
    trek_call rethrow, {rethrow}
1:
    ldp x19, x29, [sp], {CONTEXT_SIZE}
    trek_cfi_jumped
    mov x2, x1
    add x11, x30, 8
    ret x11
trek_end trek_switch_deliver

// Runs the suspended chain that x4 ends, whose raise throws the exception x1.
trek_function trek_switch_throw
    .hidden trek_switch_throw
    hint 34
    trek_save
    adr x3, trek_switch_deliver
    trek_slow {FOR_THROW}
trek_end trek_switch_throw

// Captures like trek_switch_capture, for a clause that has run already and has left the value x1.
// That goes to the parent's context or, unless x0 is 0, to the tail resume of that target.
//
//     before   main <- A <- x4 (running)      x0
//     after    main <- A <- x0 (running)      k: x4
trek_function trek_switch_pass
    hint 34
    trek_save
    trek_if_hooked {CAPTURE_HOOKS}|{WATCHED}, .Ltrek_pass_hooked
.Ltrek_pass_plainly:
    ldr x14, [x4, {PARENT}]
    cmp x4, x10
    b.ne .Ltrek_pass_several
.Ltrek_pass_detach:
    stp xzr, x10, [x4, {PARENT}]
    str x14, [x9, {CURRENT}]
    trek_move_to x14
    cbnz x0, 1f
    mov x0, x1
    trek_restore
1:
    mov x10, x14
    mov x4, x0
    b .Ltrek_attach
.Ltrek_pass_several:
    cbz x14, .Ltrek_pass_slowly
    ldr w12, [x9, {FENCES}]
    cbz w12, .Ltrek_pass_detach
.Ltrek_pass_slowly:
    adr x3, .Ltrek_set_tail
    trek_slow {FOR_CAPTURE}
.Ltrek_pass_hooked:
    trek_if_hooked {CAPTURE_HOOKS}, .Ltrek_pass_slowly
    trek_if_exceptions .Ltrek_pass_slowly
    b .Ltrek_pass_plainly
trek_end trek_switch_pass

// Runs the suspended chain that x4 ends, whose raise gets the value x1.
//
//     before   main <- A (running)        k: x4 <- B
//     after    main <- A <- x4 <- B (running)
trek_function trek_switch_resume
    hint 34
.Ltrek_resume:
    trek_save
.Ltrek_attach:
    trek_if_hooked {RESUME_HOOKS}|{THAWED}|{WATCHED}, 1f
    trek_run
1:
    // A shot would save the resumer's registers in its frames, and its images would keep them alive.
    .irp register, x20, x21, x22, x23, x24, x25, x26, x27, x28
    mov \register, xzr
    .endr
    trek_if_hooked {RESUME_HOOKS}, .Ltrek_resume_slowly
    trek_if_exceptions .Ltrek_resume_slowly
    trek_run
.Ltrek_resume_slowly:
    trek_slow {FOR_RESUME}
trek_end trek_switch_resume

// The same for a target from trek_cont_prepare, which may be an in-place copy, or ask for one.
trek_function trek_switch_resume_any
    hint 34
    tst x4, {TARGET_IN_PLACE} | {TARGET_LOADED}
    b.eq .Ltrek_resume
    trek_save
    tst x4, {TARGET_IN_PLACE}
    b.ne .Ltrek_resume_in_place
    sub x4, x4, {TARGET_LOADED}
    trek_run
trek_end trek_switch_resume_any

// Where the last frame of a thawed segment returns to, with its value in x0 and x1. The pager puts
// the next frames in place, above this one.
//
//     | handler's frame |  <- base
//     | link            |
//     :                 :     with the pager, down to `floor`
//     | distance        |     from this word to the link
//     | stack arguments |  <- floor
//     | frames          |     the outermost has saved an x30 that is in here
//
// A backtrace goes on at the resumer. Its rule finds the room that the arguments take through the
// word 36 bytes before that x30.
.balign 32
    .quad trek_switch_argument_room - .
trek_function trek_switch_barrier
    .hidden trek_switch_barrier
    .cfi_signal_frame
    trek_cfi_context
    .cfi_escape 0x0f, 25
    // Twice, the address of the distance: sp + *(x30 - 36 + *(x30 - 36)).
    .rept 2
    .cfi_escape 0x8e, 0x5c, 0x8e, 0x5c, 0x06, 0x22, 0x06, 0x8f, 0, 0x22
    .endr
    .cfi_escape 0x06, 0x22, 0x06, 0x23, {CONTEXT_SIZE} - {RECORD}
    nop
.globl trek_switch_underflow
.type trek_switch_underflow, @function
trek_switch_underflow:
.Ltrek_underflow:
    hint 36
    stp x0, x1, [sp, -16]!
    .cfi_undefined x30
    trek_call underflow, {underflow}
    mov x30, x0
    ldp x0, x1, [sp], 16
    ret
trek_end trek_switch_barrier

// A C function (target, value) that resumes. When a clause reaches it by tail calls alone, it
// returns to the switch that ran the clause, which resumes with no new frame.
trek_function trek_switch_resume_last
    hint 34
    adr x11, .Ltrek_clause_returned
    cmp x30, x11
    b.ne 1f
.Ltrek_set_tail:
    hint 34
    trek_load_thread
    str x0, [x9, {TAIL}]
    mov x0, x1
    ret
1:
    trek_push_saved
    mov x4, x0
    adr x30, .Ltrek_resumed_last
    b .Ltrek_resume
.Ltrek_resumed_last:
    hint 36
    trek_each_pair ldp
    trek_pop_and_return
trek_end trek_switch_resume_last

// Frees the segments inside x4. Then, if x2 is a landing on x4, comes down there with the value x1
// and the code x3. Otherwise frees x4 too, and gives its parent's context the value of the clause
// x3(x0, x1), or x1 if there is none. A clean-up on the way gets control instead.
//
//     before   main <- A <- x4 <- B (running)
//     after    main <- A (running)
trek_function trek_switch_unwind
    hint 34
    trek_load_thread
    ldr x10, [x9, {CURRENT}]
    cmp x4, x10
    b.ne .Ltrek_unwind_slowly
    ldr x12, [x4, {CLEANUP}]
    cbnz x12, .Ltrek_unwind_slowly
    cbnz x2, .Ltrek_land_here
    trek_if_hooked {WATCHED}, .Ltrek_unwind_slowly
    trek_leave .Ltrek_unwind_slowly
    cbnz x3, .Ltrek_clause
    mov x0, x1
    trek_restore
    trek_cfi_jumped
.Ltrek_land_here:
    trek_if_hooked {CAPTURE_HOOKS}, .Ltrek_unwind_slowly
    tst w12, {THAWED}
    b.eq .Ltrek_land
    ldr x12, [x4, {TOP}]
    ldr x13, [x4, {FLOOR}]
    sub x12, x12, x2
    cmp x12, x13
    b.hi .Ltrek_land
.Ltrek_unwind_slowly:
    trek_save
    trek_slow {FOR_UNWIND}
trek_end trek_switch_unwind

// Frees the segments from x4 up to the running one, for an abort clause that has run already. Its
// value goes on as in trek_switch_pass. None of them has a clean-up.
//
//     before   main <- A <- x4 (running)      x0
//     after    main <- A <- x0 (running)
trek_function trek_switch_quit
    hint 34
    trek_load_thread
    ldr x10, [x9, {CURRENT}]
    cmp x4, x10
    b.ne .Ltrek_quit_slowly
    trek_leave .Ltrek_quit_slowly
    cbnz x0, 1f
    mov x0, x1
    trek_restore
1:
    mov x4, x0
    b .Ltrek_attach
    trek_cfi_jumped
.Ltrek_quit_slowly:
    adr x3, .Ltrek_set_tail
    mov x2, xzr
    b .Ltrek_unwind_slowly
trek_end trek_switch_quit

// Puts the suspended chain that x4 ends under the running one, and unwinds it.
trek_function trek_switch_discard
    hint 34
    trek_save
    trek_slow {FOR_DISCARD}
trek_end trek_switch_discard

// A C function (first, second, landing, body) that returns an Outcome. An exception comes down like
// an abort whose clause is trek_rethrow.
trek_function trek_switch_guard, .Ltrek_guarded_threw
    hint 34
    trek_push_saved
    mov x11, sp
    sub x11, x2, x11
    str x11, [x2]
    blr x3
.Ltrek_guarded:
    mov x1, xzr
    ldp x29, x30, [sp, 64]
    trek_pop_and_return
.Ltrek_guarded_threw:
    hint 36
    trek_load_function x1, rethrow, {rethrow}
.Ltrek_landed:
    trek_each_pair ldp
    trek_pop_and_return
.Ltrek_land:
    .cfi_undefined x30
    ldr x11, [x2]
    sub x11, x2, x11
    mov x0, x1
    mov x1, x3
    mov sp, x11
    b .Ltrek_landed
trek_end trek_switch_guard

// Runs x3(x0, x1) on the thread's own stack, with the current segment stopped. The function must
// not switch. A collector runs this way: it sees every register, and deepens no segment.
trek_function trek_switch_aside
    hint 34
    trek_save
    mov x20, sp
    ldr x10, [x9, {ROOT}]
    trek_move_to x10
    add x29, sp, {RECORD}
    blr x3
    mov sp, x20
    trek_restore
trek_end trek_switch_aside

// Lets `transfer` relink the chain, for the reason x8. Every segment is stopped, and may be moved or
// overwritten, so it runs below the context of the thread's own stack.
trek_function trek_switch_slow
    .hidden trek_switch_slow
    .cfi_undefined x30
.Ltrek_slow:
    ldr x10, [x9, {ROOT}]
    trek_move_to x10
    trek_cfi_context
    add x29, sp, {RECORD}
    stp x8, x4, [sp, -48]!
    .cfi_def_cfa_offset {CONTEXT_SIZE} + 48
    stp x3, x0, [sp, 16]
    stp x1, x2, [sp, 32]
    mov x0, sp
    trek_call transfer, {transfer}
    cmp w0, {NEXT_CLAUSE}
    ldp x3, x0, [sp, 16]
    ldp x1, x2, [sp, 32]
    add sp, sp, 48
    .cfi_def_cfa_offset {CONTEXT_SIZE}
    b.hi .Ltrek_land
    trek_load_thread
    ldr x10, [x9, {CURRENT}]
    trek_move_to x10
    b.eq .Ltrek_clause
    mov x0, x1
    trek_restore
trek_end trek_switch_slow

// A C function (frame, value, clause, sp, registers, ip) that goes back to the call that sp is the
// stack pointer of, with those saved registers, and gives it the value of clause(frame, value).
trek_function trek_switch_leap
    .hidden trek_switch_leap
    .cfi_undefined x30
    hint 34
    ldp x19, x20, [x4]
    ldp x21, x22, [x4, 16]
    ldp x23, x24, [x4, 32]
    ldp x25, x26, [x4, 48]
    ldp x27, x28, [x4, 64]
    ldr x29, [x4, 88]
    ldp d8, d9, [x4, 96]
    ldp d10, d11, [x4, 112]
    ldp d12, d13, [x4, 128]
    ldp d14, d15, [x4, 144]
    sub sp, x3, 16
    str x5, [sp, 8]
    .cfi_def_cfa_offset 16
    .cfi_offset x30, -8
    blr x2
.Ltrek_leapt:
    ldr x30, [sp, 8]
    add sp, sp, 16
    trek_cfi_jumped
    ret
trek_end trek_switch_leap

.popsection

// The return addresses that the stack walker can meet in this file: a Returns.
.pushsection .data.rel.ro.trek_switch_returns, "aw", @progbits
.globl trek_switch_returns
.hidden trek_switch_returns
.balign 8
trek_switch_returns:
    .quad .Ltrek_entered, .Ltrek_clause_returned, .Ltrek_underflow
    .quad .Ltrek_guarded, .Ltrek_leapt, .Ltrek_resumed_last
.popsection
