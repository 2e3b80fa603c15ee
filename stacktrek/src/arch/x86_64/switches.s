# The switches for x86-64. mod.rs, beside this, describes the registers and the frames.
# Throughout, r9 is the offset of this thread's Thread from fs.

.pushsection .tbss.trek_this_thread, "awT", @nobits
.globl trek_this_thread
.type trek_this_thread, @tls_object
# The same, where no other module's may stand in for it.
.globl trek_own_thread
.hidden trek_own_thread
.type trek_own_thread, @tls_object
.balign 64
trek_own_thread:
trek_this_thread:
    .zero {THREAD_SIZE}
.size trek_this_thread, {THREAD_SIZE}
.popsection

# An exception that comes to the function's frame goes to `pad`, in rax.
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

# In the C library, the Thread and the Rust functions may be another copy's: see link/link.h.
.macro trek_load_thread
    .if {IS_C_LIBRARY}
    mov r9, qword ptr [rip + trek_attached_offset]
    .else
    mov r9, qword ptr [rip + trek_this_thread@GOTTPOFF]
    .endif
.endm

# Calls a Rust function, which the C library must export as trek_`name`.
.macro trek_call name, function
    .if {IS_C_LIBRARY}
    call qword ptr [rip + trek_slot_\name]
    .else
    call \function\()@PLT
    .endif
.endm

.macro trek_load_function register, name, function
    .if {IS_C_LIBRARY}
    mov \register, qword ptr [rip + trek_slot_\name]
    .else
    mov \register, qword ptr [rip + \function\()@GOTPCREL]
    .endif
.endm

# Goes to `busy` if the thread is handling or throwing a C++ exception. Changes r8 and r11.
.macro trek_if_exceptions busy
    mov r11, fs:[r9 + {EXCEPTIONS}]
    test r11, r11
    jz 9f
    mov r8d, [r11 + {UNCAUGHT}]
    or r8, [r11]
    jnz \busy
9:
.endm

# The unwinder's view on entry to a switch, and as it is left.
.macro trek_cfi_jumped
    .cfi_def_cfa rsp, 0
    .cfi_register rip, r8
    .cfi_same_value rbx
    .cfi_same_value rbp
.endm

# Its view when rsp is at a context, on whichever stack.
.macro trek_cfi_context
    .cfi_def_cfa rsp, {CONTEXT_SIZE}
    .cfi_offset rbx, -{CONTEXT_SIZE}
    .cfi_offset rbp, -{CONTEXT_SIZE} + 8
    .cfi_offset rip, -{CONTEXT_SIZE} + 16
.endm

# Saves a context on the current segment, which is left in r10. A leaf function may have left rsp
# odd; then trek_switch_align evens it, and starts again at `again`.
.macro trek_save again
    test spl, 8
    jnz \again\().odd
    lea rsp, [rsp - {CONTEXT_SIZE}]
    .cfi_def_cfa_offset {CONTEXT_SIZE}
    mov [rsp], rbx
    mov [rsp + 8], rbp
    mov [rsp + 16], r8
    trek_cfi_context
    trek_load_thread
    mov r10, fs:[r9 + {CURRENT}]
    mov [r10 + {SP}], rsp
.endm

.macro trek_when_odd again
    trek_cfi_jumped
\again\().odd:
    lea r10, [rip + \again]
    jmp .Ltrek_align
.endm

# Goes on from the context at rsp.
.macro trek_restore
    mov rbx, [rsp]
    mov rbp, [rsp + 8]
    mov r8, [rsp + 16]
    lea rsp, [rsp + {CONTEXT_SIZE}]
    trek_cfi_jumped
    jmp r8
    trek_cfi_context
.endm

.macro trek_slow reason
    mov r8d, \reason
    jmp .Ltrek_slow
.endm

# Puts the current segment, rax, in the cache, and moves to its parent's context. Goes to `slow`
# with nothing changed if that takes more than unlinking it.
.macro trek_leave slow, hooks={LEAVE_HOOKS}
    test word ptr [rax + {HOOKS}], \hooks
    jnz \slow
    mov r10, [rax + {SIZE}]
    cmp r10, fs:[r9 + {CACHED_SIZE}]
    jne \slow
    mov r10, fs:[r9 + {ROOM}]
    dec r10
    js \slow
    mov r11, [rax + {PARENT}]
    mov fs:[r9 + {CURRENT}], r11
    mov rsp, [r11 + {SP}]
    trek_cfi_context
    mov fs:[r9 + {ROOM}], r10
    mov r10, fs:[r9 + {FREE}]
    mov [rax + {NEXT_FREE}], r10
    mov fs:[r9 + {FREE}], rax
    mov qword ptr [rax + {LABEL}], 0
    mov qword ptr [rax + {LABEL_COUNT}], 0
.endm

# Runs the suspended chain rax under the segment r10, whose context is at rsp, with the value rsi.
.macro trek_run
    mov [rax + {PARENT}], r10
    mov r11, [rax + {BASE}]
    lea rdx, [rsp + {RECORD}]
    mov [r11 - {LINK_SIZE}], rdx
    # A branch, so that the usual case does not wait for the load.
    cmp rax, [rax + {LEAF}]
    jne 2f
1:
    mov fs:[r9 + {CURRENT}], rax
    mov rsp, [rax + {SP}]
    mov rax, rsi
    trek_restore
2:
    mov rax, [rax + {LEAF}]
    jmp 1b
.endm

.macro trek_attach slow
    test word ptr [rax + {HOOKS}], {RESUME_HOOKS} | {THAWED} | {WATCHED}
    jnz 3f
    trek_run
3:
    .if {IS_C_LIBRARY}
    test word ptr [rax + {HOOKS}], {RESUME_HOOKS} | {THAWED}
    jnz 4f
    trek_if_exceptions \slow
    trek_run
4:
    .endif
    # A shot would save the resumer's registers in its frames, and its images would keep them alive.
    .irp register, r12d, r13d, r14d, r15d
    xor \register, \register
    .endr
    test word ptr [rax + {HOOKS}], {RESUME_HOOKS} | {WATCHED}
    jnz \slow
    trek_run
.endm

# A processor that predicts an indirect jump by its address alone needs one for each place that
# switches. So a compiler can spread those places over twins, such as trek_switch_pass_7.
.macro trek_with_twins define
    \define
    .if !{IS_C_LIBRARY}
    .irp number, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15
    \define _\number
    .endr
    .endif
.endm

.pushsection .text.trek_switch, "ax", @progbits

.Ltrek_personality:
    trek_load_function rax, personality, {personality}
    jmp rax

# A C function that gives r9, for the inline paths of position-independent code.
trek_function trek_thread_offset
    trek_load_thread
    mov rax, r9
    ret
trek_end trek_thread_offset

# Goes to the new segment rax, with r8 where its body returns to.
.macro trek_begin again
    # Tells gdb that the caller's frame need not lie above this one.
    .cfi_signal_frame
    trek_cfi_jumped
\again:
    trek_save \again
    mov [rax + {PARENT}], r10
    mov fs:[r9 + {CURRENT}], rax
    mov r11, [rax + {BASE}]
    lea rdx, [rsp + {RECORD}]
    lea r8, [rip + .Ltrek_entered]
    mov [r11 - {LINK_SIZE}], rdx
    mov [r11 - {LINK_SIZE} + 8], r8
    lea rsp, [r11 - {LINK_SIZE}]
    trek_cfi_link 0
    mov rbp, rsp
.endm

# The unwinder's view when the link is `offset` above rsp: CFA = *link + (CONTEXT_SIZE - RECORD),
# with the constant in two bytes of ULEB128.
.macro trek_cfi_link offset
    .cfi_escape 0x0f, 6, 0x77, \offset, 0x06, 0x23, ({CONTEXT_SIZE} - {RECORD}) | 0x80, ({CONTEXT_SIZE} - {RECORD}) >> 7
.endm

# Runs rcx(rdi, rsi) on the new segment rax, whose `base` is set, and frees it afterwards.
#
#     before   main <- A (running)
#     after    main <- A <- rax (running)
trek_function trek_switch_enter, .Ltrek_body_threw
    trek_begin .Ltrek_enter
    call rcx
.Ltrek_entered:
    mov rsi, rax
    trek_load_thread
    mov rax, fs:[r9 + {CURRENT}]
    .cfi_remember_state
    trek_leave .Ltrek_finish_slowly
    mov rax, rsi
    trek_restore
    .cfi_restore_state
.Ltrek_finish_slowly:
    .cfi_remember_state
    trek_leave .Ltrek_finish_hooked, {LEAVE_HOOKS}^{WATCHED}
    mov word ptr [rax + {HOOKS}], {WATCHED}
    mov rax, rsi
    trek_restore
    .cfi_restore_state
.Ltrek_finish_hooked:
    movzx ecx, word ptr [rax + {HOOKS}]
    and ecx, ~{WATCHED}
    cmp ecx, {SHARED}
    jne .Ltrek_finish_in_general
    # An in-place copy that displaced nothing: its parent's stack is ready to run on.
    .cfi_remember_state
    mov r11, [rax + {PARENT}]
    mov fs:[r9 + {CURRENT}], r11
    mov rsp, [r11 + {SP}]
    trek_cfi_context
    lea rbp, [rsp + {RECORD}]
    mov r12, rsi
    mov rdi, rax
    trek_call free_finished, {free_finished}
    mov rax, r12
    trek_restore
    .cfi_restore_state
.Ltrek_finish_in_general:
    mov [rax + {SP}], rsp
    xor ecx, ecx
    xor edx, edx
    trek_slow {FOR_UNWIND}
.Ltrek_body_threw:
    mov rdi, rax
    trek_call body_threw, {body_threw}
    trek_when_odd .Ltrek_enter
trek_end trek_switch_enter

# The same for a body that returns by a jump. Once a body has been suspended, the return predictor
# no longer has its call on top; this way it never sees one.
trek_function trek_switch_enter_by_jump
    trek_begin .Ltrek_enter_by_jump
    push r8
    trek_cfi_link 8
    jmp rcx
    trek_when_odd .Ltrek_enter_by_jump
trek_end trek_switch_enter_by_jump

# Suspends the segments from rax up to the running one, and runs the clause rcx(rdi, rsi, rdx)
# below the context of rax's parent. The clause's value is that context's.
#
#     before   main <- A <- rax <- B (running)
#     after    main <- A (running)        k: rax <- B
#
# Constant time: the links inside k stay as they are.
trek_function trek_switch_capture, .Ltrek_clause_threw
    trek_cfi_jumped
.Ltrek_capture:
    trek_save .Ltrek_capture
    test word ptr [rax + {HOOKS}], {CAPTURE_HOOKS} | {WATCHED}
    jnz .Ltrek_capture_hooked
.Ltrek_capture_plainly:
    mov r11, [rax + {PARENT}]
    cmp rax, r10
    jne .Ltrek_capture_several
.Ltrek_detach:
    mov [rax + {LEAF}], r10
    mov qword ptr [rax + {PARENT}], 0
    mov fs:[r9 + {CURRENT}], r11
    mov rsp, [r11 + {SP}]
.Ltrek_clause:
    lea rbp, [rsp + {RECORD}]
    call rcx
.Ltrek_clause_returned:
    trek_load_thread
    mov rcx, fs:[r9 + {TAIL}]
    test rcx, rcx
    jnz .Ltrek_resume_tail
    trek_restore
.Ltrek_resume_tail:
    # The clause's frames are gone, so the context that waits for it waits for this instead.
    mov qword ptr fs:[r9 + {TAIL}], 0
    mov rsi, rax
    mov rax, rcx
    mov r10, fs:[r9 + {CURRENT}]
    mov [r10 + {SP}], rsp
    test al, {TARGET_IN_PLACE}
    jz .Ltrek_attach
.Ltrek_resume_in_place:
    sub rax, {TARGET_IN_PLACE}
    trek_slow {FOR_RESUME_IN_PLACE}
.Ltrek_capture_several:
    test r11, r11
    jz .Ltrek_capture_slowly
    cmp dword ptr fs:[r9 + {FENCES}], 0
    je .Ltrek_detach
.Ltrek_capture_slowly:
    trek_slow {FOR_CAPTURE}
.Ltrek_capture_hooked:
    test word ptr [rax + {HOOKS}], {CAPTURE_HOOKS}
    jnz .Ltrek_capture_slowly
    trek_if_exceptions .Ltrek_capture_slowly
    jmp .Ltrek_capture_plainly
.Ltrek_clause_threw:
    mov rsi, rax
    jmp .Ltrek_deliver
    trek_when_odd .Ltrek_capture
trek_end trek_switch_capture

# A clause that throws the exception rsi from the switch that left the context. A compiler expects no
# exception from an `asm`. So where that matters, the switch is *marked*, and is told instead:
#
#         jmp  switch
#         ud2; ud2; ud2       the mark
#     ip: xor  edx, edx
#         ...                 with the exception in rdx, which the code here throws by a call
trek_function trek_switch_deliver
    .hidden trek_switch_deliver
    add rsp, 8
    trek_cfi_context
.Ltrek_deliver:
    mov r8, [rsp + 16]
    lea rcx, [rsp + {CONTEXT_SIZE}]
    lea rax, [rip + .Ltrek_aligned]
    cmp r8, rax
    jne 1f
    mov r8, [rcx]
    add rcx, {RED_ZONE} + 8
1:
    # Any other ip follows a jump of six bytes, or the linker's shorter one, which start otherwise.
    cmp dword ptr [r8 - 6], 0x0b0f0b0f
    je 2f
    lea rbp, [rsp + {RECORD}]
    trek_call rethrow, {rethrow}
2:
    mov rbx, [rsp]
    mov rbp, [rsp + 8]
    mov rsp, rcx
    trek_cfi_jumped
    mov rdx, rsi
    lea rcx, [r8 + 2]
    jmp rcx
trek_end trek_switch_deliver

# Runs the suspended chain that rax ends, whose raise throws the exception rsi.
trek_function trek_switch_throw
    .hidden trek_switch_throw
    trek_cfi_jumped
.Ltrek_throw:
    trek_save .Ltrek_throw
    lea rcx, [rip + trek_switch_deliver]
    trek_slow {FOR_THROW}
    trek_when_odd .Ltrek_throw
trek_end trek_switch_throw

.macro trek_pass_plainly twin, detach=8
    cmp rax, r10
    jne .Ltrek_pass_several\twin
\detach:
    mov [rax + {LEAF}], r10
    mov r10, [rax + {PARENT}]
    mov qword ptr [rax + {PARENT}], 0
    mov rsp, [r10 + {SP}]
    test rdi, rdi
    jnz .Ltrek_pass_on\twin
    mov fs:[r9 + {CURRENT}], r10
    mov rax, rsi
    trek_restore
.endm

# Captures like trek_switch_capture, for a clause that has run already and has left the value rsi.
# That goes to the parent's context or, unless rdi is 0, to the tail resume of that target.
#
#     before   main <- A <- rax (running)      rdi
#     after    main <- A <- rdi (running)      k: rax
.macro trek_define_pass twin
trek_function trek_switch_pass\twin
    trek_cfi_jumped
.Ltrek_pass\twin\():
    trek_save .Ltrek_pass\twin
    test word ptr [rax + {HOOKS}], {CAPTURE_HOOKS} | {WATCHED}
    jnz .Ltrek_pass_hooked\twin
    trek_pass_plainly twin=\twin, detach=.Ltrek_pass_detach\twin
.Ltrek_pass_on\twin\():
    mov rax, rdi
    trek_attach .Ltrek_pass_on_slowly\twin
.Ltrek_pass_on_slowly\twin\():
    mov fs:[r9 + {CURRENT}], r10
    trek_slow {FOR_RESUME}
.Ltrek_pass_several\twin\():
    cmp qword ptr [rax + {PARENT}], 0
    je .Ltrek_pass_slowly\twin
    cmp dword ptr fs:[r9 + {FENCES}], 0
    je .Ltrek_pass_detach\twin
.Ltrek_pass_slowly\twin\():
    lea rcx, [rip + .Ltrek_set_tail]
    trek_slow {FOR_CAPTURE}
.Ltrek_pass_hooked\twin\():
    test word ptr [rax + {HOOKS}], {CAPTURE_HOOKS}
    jnz .Ltrek_pass_slowly\twin
    trek_if_exceptions .Ltrek_pass_slowly\twin
    trek_pass_plainly \twin
    trek_when_odd .Ltrek_pass\twin
trek_end trek_switch_pass\twin
.endm
trek_with_twins trek_define_pass

# Runs the suspended chain that rax ends, whose raise gets the value rsi.
#
#     before   main <- A (running)        k: rax <- B
#     after    main <- A <- rax <- B (running)
.macro trek_define_resume twin
trek_function trek_switch_resume\twin
    trek_cfi_jumped
.Ltrek_resume\twin\():
    trek_save .Ltrek_resume\twin
.Ltrek_attach\twin\():
    trek_attach .Ltrek_resume_slowly\twin
.Ltrek_resume_slowly\twin\():
    trek_slow {FOR_RESUME}
    trek_when_odd .Ltrek_resume\twin
trek_end trek_switch_resume\twin
.endm
trek_with_twins trek_define_resume

# The same for a target from trek_cont_prepare, which may be an in-place copy, or ask for one.
trek_function trek_switch_resume_any
    trek_cfi_jumped
    test al, {TARGET_IN_PLACE} | {TARGET_LOADED}
    jz .Ltrek_resume
.Ltrek_resume_any:
    trek_save .Ltrek_resume_any
    test al, {TARGET_IN_PLACE}
    jnz .Ltrek_resume_in_place
    sub rax, {TARGET_LOADED}
    trek_run
    trek_when_odd .Ltrek_resume_any
trek_end trek_switch_resume_any

# Where the last frame of a thawed segment returns to, with its value in rax and rdx. The pager puts
# the next frames in place, above this one.
#
#     | handler's frame |  <- base
#     | link            |
#     :                 :     with the pager, down to `floor`
#     | distance        |     from this word to the link
#     | stack arguments |  <- floor
#     | ip in here      |
#     | frames          |
#
# A backtrace goes on at the resumer. Its rule has no loop or branch, which Valgrind would refuse,
# and so finds the room that the arguments take through the word 33 bytes before that ip.
.balign 32
    .quad trek_switch_argument_room - .
trek_function trek_switch_barrier
    .hidden trek_switch_barrier
    .cfi_signal_frame
    trek_cfi_context
    .cfi_escape 0x0f, 26
    # Twice, the address of the distance: rsp + *(rip - 33 + *(rip - 33)).
    .rept 2
    .cfi_escape 0x80, 0x5f, 0x80, 0x5f, 0x06, 0x22, 0x06, 0x77, 0, 0x22
    .endr
    .cfi_escape 0x06, 0x22, 0x06, 0x23, ({CONTEXT_SIZE} - {RECORD}) | 0x80, ({CONTEXT_SIZE} - {RECORD}) >> 7
    nop
.globl trek_switch_underflow
.type trek_switch_underflow, @function
trek_switch_underflow:
.Ltrek_underflow:
    push rax
    .cfi_undefined rip
    push rdx
    trek_call underflow, {underflow}
    mov r8, rax
    pop rdx
    pop rax
    jmp r8
trek_end trek_switch_barrier

# A C function (target, value) that resumes. When a clause reaches it by tail calls alone, it
# returns to the switch that ran the clause, which resumes with no new frame.
trek_function trek_switch_resume_last
    lea rax, [rip + .Ltrek_clause_returned]
    cmp rax, [rsp]
    jne 1f
.Ltrek_set_tail:
    trek_load_thread
    mov fs:[r9 + {TAIL}], rdi
    mov rax, rsi
    ret
1:
    .irp register, r12, r13, r14, r15, rax
    push \register
    .cfi_adjust_cfa_offset 8
    .cfi_rel_offset \register, 0
    .endr
    mov rax, rdi
    lea r8, [rip + .Ltrek_resumed_last]
    jmp .Ltrek_resume
.Ltrek_resumed_last:
    .irp register, rcx, r15, r14, r13, r12
    pop \register
    .cfi_adjust_cfa_offset -8
    .endr
    ret
trek_end trek_switch_resume_last

# Frees the segments inside rax. Then, if rdx is a landing on rax, comes down there with the value
# rsi and the code rcx. Otherwise frees rax too, and gives its parent's context the value of the
# clause rcx(rdi, rsi), or rsi if there is none. A clean-up on the way gets control instead.
#
#     before   main <- A <- rax <- B (running)
#     after    main <- A (running)
trek_function trek_switch_unwind
    trek_cfi_jumped
    trek_load_thread
    cmp rax, fs:[r9 + {CURRENT}]
    jne .Ltrek_unwind_slowly
    cmp qword ptr [rax + {CLEANUP}], 0
    jne .Ltrek_unwind_slowly
    test rdx, rdx
    jnz .Ltrek_land_here
    trek_leave .Ltrek_unwind_slowly
    test rcx, rcx
    jnz .Ltrek_clause
    mov rax, rsi
    trek_restore
    trek_cfi_jumped
.Ltrek_land_here:
    test word ptr [rax + {HOOKS}], {CAPTURE_HOOKS} | {THAWED}
    jz .Ltrek_land
    test word ptr [rax + {HOOKS}], {CAPTURE_HOOKS}
    jnz .Ltrek_unwind_slowly
    mov r10, [rax + {TOP}]
    sub r10, rdx
    cmp r10, [rax + {FLOOR}]
    ja .Ltrek_land
.Ltrek_unwind_slowly:
    trek_save .Ltrek_unwind_slowly
    trek_slow {FOR_UNWIND}
    trek_when_odd .Ltrek_unwind_slowly
trek_end trek_switch_unwind

# Frees the segments from rax up to the running one, for an abort clause that has run already. Its
# value goes on as in trek_switch_pass. None of them has a clean-up.
#
#     before   main <- A <- rax (running)      rdi
#     after    main <- A <- rdi (running)
trek_function trek_switch_quit
    trek_cfi_jumped
    trek_load_thread
    cmp rax, fs:[r9 + {CURRENT}]
    jne .Ltrek_quit_slowly
    trek_leave .Ltrek_quit_slowly
    test rdi, rdi
    jnz 1f
    mov rax, rsi
    trek_restore
1:
    mov r10, r11
    mov rax, rdi
    jmp .Ltrek_attach
    trek_cfi_jumped
.Ltrek_quit_slowly:
    lea rcx, [rip + .Ltrek_set_tail]
    xor edx, edx
    jmp .Ltrek_unwind_slowly
trek_end trek_switch_quit

# Puts the suspended chain that rax ends under the running one, and unwinds it.
trek_function trek_switch_discard
    trek_cfi_jumped
.Ltrek_discard:
    trek_save .Ltrek_discard
    trek_slow {FOR_DISCARD}
    trek_when_odd .Ltrek_discard
trek_end trek_switch_discard

# A C function (first, second, landing, body) that returns an Outcome. An exception comes down like
# an abort whose clause is trek_rethrow.
trek_function trek_switch_guard, .Ltrek_guarded_threw
    .irp register, rbp, rbx, r12, r13, r14, r15, rax
    push \register
    .cfi_adjust_cfa_offset 8
    .cfi_rel_offset \register, 0
    .endr
    lea rbp, [rsp + 48]
    mov rax, rdx
    sub rax, rsp
    mov [rdx], rax
    call rcx
.Ltrek_guarded:
    xor edx, edx
    .cfi_remember_state
    mov rbp, [rsp + 48]
    add rsp, 56
    .cfi_def_cfa_offset 8
    ret
.Ltrek_land:
    .cfi_undefined rip
    sub rdx, [rdx]
    mov rsp, rdx
    .cfi_restore_state
    # LLVM's assembler does not restore the offset that it counts from.
    .cfi_def_cfa_offset 64
.Ltrek_landed:
    mov rax, rsi
    mov rdx, rcx
    .irp register, rcx, r15, r14, r13, r12, rbx, rbp
    pop \register
    .cfi_adjust_cfa_offset -8
    .endr
    # The return predictor expects the frames that were skipped.
    pop r8
    trek_cfi_jumped
    jmp r8
.Ltrek_guarded_threw:
    .cfi_undefined rip
    mov rsi, rax
    trek_load_function rcx, rethrow, {rethrow}
    jmp .Ltrek_landed
trek_end trek_switch_guard

# Runs rcx(rdi, rsi) on the thread's own stack, with the current segment stopped. The function must
# not switch. A collector runs this way: it sees every register, and deepens no segment.
trek_function trek_switch_aside
    trek_cfi_jumped
.Ltrek_aside:
    trek_save .Ltrek_aside
    mov r12, rsp
    mov r10, fs:[r9 + {ROOT}]
    mov rsp, [r10 + {SP}]
    lea rbp, [rsp + {RECORD}]
    call rcx
    mov rsp, r12
    trek_restore
    trek_when_odd .Ltrek_aside
trek_end trek_switch_aside

# Lets `transfer` relink the chain, for the reason r8. Every segment is stopped, and may be moved or
# overwritten, so it runs below the context of the thread's own stack.
trek_function trek_switch_slow
    .hidden trek_switch_slow
    .cfi_undefined rip
.Ltrek_slow:
    mov r10, fs:[r9 + {ROOT}]
    mov rsp, [r10 + {SP}]
    trek_cfi_context
    lea rbp, [rsp + {RECORD}]
    .irp register, rdx, rsi, rdi, rcx, rax, r8
    push \register
    .cfi_adjust_cfa_offset 8
    .endr
    mov rdi, rsp
    trek_call transfer, {transfer}
    .irp register, r8, r8, rcx, rdi, rsi, rdx
    pop \register
    .cfi_adjust_cfa_offset -8
    .endr
    cmp eax, {NEXT_CLAUSE}
    ja .Ltrek_land
    trek_load_thread
    mov r10, fs:[r9 + {CURRENT}]
    mov rsp, [r10 + {SP}]
    je .Ltrek_clause
    mov rax, rsi
    trek_restore
trek_end trek_switch_slow

# Pushes a frame of odd size, over the red zone, and starts the switch r10 again.
trek_function trek_switch_align
    .hidden trek_switch_align
    trek_cfi_jumped
.Ltrek_align:
    lea rsp, [rsp - {RED_ZONE} - 8]
    .cfi_def_cfa_offset {RED_ZONE} + 8
    mov [rsp], r8
    .cfi_rel_offset rip, 0
    lea r8, [rip + .Ltrek_aligned]
    jmp r10
.Ltrek_aligned:
    mov r8, [rsp]
    lea rsp, [rsp + {RED_ZONE} + 8]
    trek_cfi_jumped
    jmp r8
trek_end trek_switch_align

# A C function (frame, value, clause, sp, registers, ip) that goes back to the call that sp is the
# stack pointer of, with those saved registers, and gives it the value of clause(frame, value).
trek_function trek_switch_leap
    .hidden trek_switch_leap
    .cfi_undefined rip
    .set .Ltrek_offset, 0
    .irp register, rbx, rbp, r12, r13, r14, r15
    mov \register, [r8 + .Ltrek_offset]
    .set .Ltrek_offset, .Ltrek_offset + 8
    .endr
    lea rsp, [rcx - 16]
    .cfi_def_cfa_offset 16
    .cfi_offset rip, -8
    call rdx
.Ltrek_leapt:
    mov r8, [rsp + 8]
    add rsp, 16
    .cfi_def_cfa_offset 0
    .cfi_register rip, r8
    jmp r8
trek_end trek_switch_leap

.popsection

# The return addresses that the stack walker can meet in this file: a Returns.
.pushsection .data.rel.ro.trek_switch_returns, "aw", @progbits
.globl trek_switch_returns
.hidden trek_switch_returns
.balign 8
trek_switch_returns:
    .quad .Ltrek_entered, .Ltrek_clause_returned, .Ltrek_underflow
    .quad .Ltrek_guarded, .Ltrek_leapt, .Ltrek_resumed_last, .Ltrek_aligned
.popsection
