/* What lets several copies of the library act as one.
 *
 * A process may hold a copy in its executable, in libstacktrek.so and in any number of plug-ins.
 * One of them *serves*: its functions, its stacks and its Thread are the process's. Each of the
 * others *attaches* to it when it is loaded, and from then on only forwards.
 *
 *     trek_handle:  jmp *slot  --->  trek_own_handle, in the copy that serves
 *
 * The switches are not forwarded, for speed. They share nothing but the Thread, and call the rest
 * of the library through the slots.
 *
 * scripts/link-libraries.sh adds this folder to what rustc has built. No name here is exported. */
#ifndef TREK_LINK_H
#define TREK_LINK_H

/* The ELF note by which copies find each other. It holds the distance from its own descriptor to a
 * trek_copy, and then the string TREK_INTERFACE, which is equal only for copies that can share. */
#define TREK_NOTE_NAME "StackTrek"
#define TREK_NOTE_TYPE 1

#ifndef __ASSEMBLER__

#include <stddef.h>
#include <stdint.h>

#pragma GCC visibility push(hidden)

typedef struct trek_copy {
    /* Makes the copy serve, and gives the offset of the Thread from the thread pointer. */
    intptr_t (*serve)(void);
    void *const *own_functions;
    /* That offset, once it serves. */
    const intptr_t *served_offset;
} trek_copy;

/* From tables.S. */
extern void *const trek_own_functions[];
extern void *trek_slots[];
extern const size_t trek_slot_count;

/* Where the Rust code and the switches of this copy find the Thread. */
extern intptr_t trek_attached_offset;

/* From the machine's file: its number in ELF, and the relocation that asks for a thread-local's
 * offset. */
extern const struct trek_elf_machine { uint32_t number, offset_relocation; } trek_elf_machine;

/* The offset of this copy's own Thread, or 0 if that is not the same on every thread. */
intptr_t trek_own_static_offset(void);

/* Takes static thread-local storage for a Thread, and gives its offset. */
intptr_t trek_borrow_static_storage(void);

void trek_attach(void);

__attribute__((noreturn, format(printf, 1, 2))) void trek_refuse_to_load(const char *format, ...);

/* dlopen. A static program would be warned of that name, though it never gets as far as a call. */
void *trek_open_module(const char *path, int flags);

#pragma GCC visibility pop

#endif

#endif
