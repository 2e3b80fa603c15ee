/* Chooses the copy that serves, and points this one at it. */
#include <dlfcn.h>
#include <errno.h>
#include <link.h>
#include <stdbool.h>
#include <string.h>

#include "link.h"

typedef struct {
    const trek_copy *copy;
    const char *interface;
    /* Empty for the executable. */
    const char *module;
    int rank;
} candidate;

typedef struct {
    /* A function of the copy that the executable's own code would be bound to, or 0. */
    uintptr_t in_global_scope;
    candidate self, best;
} election;

static intptr_t served_offset;

static intptr_t serve(void) {
    if (!served_offset) served_offset = trek_own_static_offset();
    if (!served_offset) served_offset = trek_borrow_static_storage();
    trek_attached_offset = served_offset;
    memcpy(trek_slots, trek_own_functions, trek_slot_count * sizeof *trek_slots);
    return served_offset;
}

__attribute__((visibility("hidden")))
const trek_copy trek_this_copy = {serve, trek_own_functions, &served_offset};

static size_t round_up(size_t size, size_t unit) { return (size + unit - 1) / unit * unit; }

static const char *find_descriptor(const char *notes, const ElfW(Phdr) * segment) {
    size_t unit = segment->p_align == 8 ? 8 : 4;
    for (size_t at = 0; at + sizeof(ElfW(Nhdr)) <= segment->p_memsz;) {
        const ElfW(Nhdr) *note = (const ElfW(Nhdr) *)(notes + at);
        size_t descriptor = round_up(at + sizeof *note + note->n_namesz, unit);
        if (note->n_type == TREK_NOTE_TYPE && note->n_namesz == sizeof TREK_NOTE_NAME &&
            memcmp(note + 1, TREK_NOTE_NAME, sizeof TREK_NOTE_NAME) == 0)
            return notes + descriptor;
        at = round_up(descriptor + note->n_descsz, unit);
    }
    return NULL;
}

static int consider(struct dl_phdr_info *module, size_t size, void *state) {
    (void)size;
    election *so_far = state;
    const char *descriptor = NULL;
    bool is_global = false;
    for (size_t i = 0; i < module->dlpi_phnum; i++) {
        const ElfW(Phdr) *segment = &module->dlpi_phdr[i];
        uintptr_t start = module->dlpi_addr + segment->p_vaddr;
        if (segment->p_type == PT_LOAD)
            is_global |= so_far->in_global_scope - start < segment->p_memsz;
        if (segment->p_type == PT_NOTE && !descriptor)
            descriptor = find_descriptor((const char *)start, segment);
    }
    if (!descriptor) return 0;

    const trek_copy *copy = (const trek_copy *)(descriptor + *(const int32_t *)descriptor);
    candidate found = {copy, descriptor + sizeof(int32_t), module->dlpi_name, 0};
    /* The executable's inline paths name their Thread directly, so it must be the process's. */
    if (*copy->served_offset) found.rank = 4;
    else if (!found.module[0]) found.rank = 3;
    else if (is_global) found.rank = 2;
    else if (copy == &trek_this_copy) found.rank = 1;
    if (copy == &trek_this_copy) so_far->self = found;
    if (found.rank > so_far->best.rank) so_far->best = found;
    return 0;
}

static election elect(void) {
    candidate alone = {&trek_this_copy, "", "", 0};
    election result = {0, alone, alone};
    dl_iterate_phdr(consider, &result);
    if (result.best.rank < 3 && result.self.module[0]) {
        result.in_global_scope = (uintptr_t)dlsym(RTLD_DEFAULT, "trek_thread_offset");
        if (!result.in_global_scope) dlerror();
        dl_iterate_phdr(consider, &result);
    }
    /* A linker script has dropped this copy's note, so it cannot tell what it may share. */
    if (!result.self.rank && !result.self.interface[0]) result.best = alone;
    return result;
}

static const char *name_of(candidate copy) { return copy.module[0] ? copy.module : "the program"; }

/* In SafeStack's runtime. The header refuses only the files that include it. */
__attribute__((weak)) void __safestack_init(void);

void trek_attach(void) {
    if (__safestack_init)
        trek_refuse_to_load("cannot switch SafeStack's second stack; build the program without "
                            "-fsanitize=safe-stack");
    int saved_errno = errno;
    election result = elect();
    candidate self = result.self, server = result.best;
    if (strcmp(self.interface, server.interface) != 0)
        trek_refuse_to_load("%s has version %s of the library, and %s has %s; build both with one "
                            "version",
                            name_of(self), self.interface, name_of(server), server.interface);

    /* Stacks hold return addresses in its switches. If it serves, the SIGSEGV handler, the pool's
     * threads and the threads' destructors run its code too. */
    if (self.module[0] && !trek_open_module(self.module, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE))
        trek_refuse_to_load("cannot keep %s loaded (%s); link it with libstacktrek.so", self.module,
                            dlerror());

    trek_attached_offset = server.copy->serve();
    memcpy(trek_slots, server.copy->own_functions, trek_slot_count * sizeof *trek_slots);
    errno = saved_errno;
}
