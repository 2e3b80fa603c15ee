/* Which registers a switch takes from the compiler. Private.
 *
 * A switch is an `asm` that must name every register which the compiler may keep a value in. A
 * function can gain registers by a target attribute, a pragma or target_clones, which the
 * preprocessor does not see, and a compiler may refuse their names elsewhere. Where one cannot be
 * named, the inline paths make a real call instead, across which the ABI keeps none of them. */
#ifndef TREK_X86_64_REGISTERS_H
#define TREK_X86_64_REGISTERS_H

/* Bits of XCR0, which says what register state the processor and the kernel have. */
#define TREK_AVX512_STATE_ (7U << 5)
#define TREK_AMX_STATE_ (3U << 17)
#define TREK_APX_STATE_ (1U << 19)

/* clang accepts the names that it knows on any target. */
#if defined(__clang__) || defined(__AVX512F__)
#define TREK_AVX512_CLOBBERS_                                                                      \
    , "xmm16", "xmm17", "xmm18", "xmm19", "xmm20", "xmm21", "xmm22", "xmm23", "xmm24", "xmm25",    \
        "xmm26", "xmm27", "xmm28", "xmm29", "xmm30", "xmm31", "k0", "k1", "k2", "k3", "k4", "k5",  \
        "k6", "k7"
#define TREK_UNNAMED_AVX512_ 0
#else
#define TREK_AVX512_CLOBBERS_
#define TREK_UNNAMED_AVX512_ TREK_AVX512_STATE_
#endif

#if defined(__clang__) ? __clang_major__ >= 19 : defined(__APX_F__)
#define TREK_APX_CLOBBERS_                                                                         \
    , "r16", "r17", "r18", "r19", "r20", "r21", "r22", "r23", "r24", "r25", "r26", "r27", "r28",   \
        "r29", "r30", "r31"
#define TREK_UNNAMED_APX_ 0
#elif defined(__clang__) ? __clang_major__ >= 18 : __GNUC__ >= 14
#define TREK_APX_CLOBBERS_
#define TREK_UNNAMED_APX_ TREK_APX_STATE_
#else
#define TREK_APX_CLOBBERS_
#define TREK_UNNAMED_APX_ 0
#endif

/* Only clang allocates tiles, and only for the types of <immintrin.h>. Up to clang 19 those load
 * and store only in a file that has AMX. The tiles' configuration has no name, and is loaded again
 * only after a call. */
#ifdef __clang__
#define TREK_AMX_CLOBBERS_ , "tmm0", "tmm1", "tmm2", "tmm3", "tmm4", "tmm5", "tmm6", "tmm7"
#else
#define TREK_AMX_CLOBBERS_
#endif
#if defined(__clang__) && (defined(__AMX_TILE__) || defined(__AMXTILE__) ||                        \
                           (__clang_major__ > 19 && defined(__AMXINTRIN_H)))
#define TREK_UNNAMED_AMX_ TREK_AMX_STATE_
#else
#define TREK_UNNAMED_AMX_ 0
#endif

#if defined(__clang__) || defined(__MMX__)
#define TREK_MMX_CLOBBERS_ , "mm0", "mm1", "mm2", "mm3", "mm4", "mm5", "mm6", "mm7"
#else
#define TREK_MMX_CLOBBERS_
#endif

/* With the operands, every register but rsp, rbp and rbx. */
#define TREK_CLOBBERS_                                                                             \
    "r8", "r9", "r10", "r11", "r12", "r13", "r14", "r15", "xmm0", "xmm1", "xmm2", "xmm3", "xmm4",  \
        "xmm5", "xmm6", "xmm7", "xmm8", "xmm9", "xmm10", "xmm11", "xmm12", "xmm13", "xmm14",       \
        "xmm15", "st", "st(1)", "st(2)", "st(3)", "st(4)", "st(5)", "st(6)", "st(7)", "cc",        \
        "memory" TREK_MMX_CLOBBERS_ TREK_AVX512_CLOBBERS_ TREK_APX_CLOBBERS_ TREK_AMX_CLOBBERS_

#endif
