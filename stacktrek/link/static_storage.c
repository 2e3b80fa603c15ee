/* Static thread-local storage for a copy that is in a plug-in.
 *
 * The switches need the Thread at one offset from the thread pointer on every thread. The loader
 * gives that to a module only for all of its thread-locals at once, from a reserve of under 2 KiB,
 * and a plug-in's own may be of any size. So this loads a module that has a Thread and no more,
 * from memory. It has no code, and its one relocation asks for the offset. */
#include <dlfcn.h>
#include <errno.h>
#include <link.h>
#include <stacktrek/generated.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "link.h"

/* The loader's reserve may be no more aligned than this. */
enum { SEGMENTS = 4, LARGEST_PAGE = 65536, ALIGNMENT = 16 };

typedef struct {
    Elf64_Ehdr header;
    Elf64_Phdr segments[SEGMENTS];
    Elf64_Dyn dynamic[8];
    /* Symbol 0, by which a relocation means the module's own storage. */
    Elf64_Sym symbol;
    Elf64_Rela relocation;
    intptr_t offset;
    char strings[8];
} module_image;

#define AT(field) offsetof(module_image, field)

static module_image image = {
    .header = {.e_ident = {ELFMAG0, ELFMAG1, ELFMAG2, ELFMAG3, ELFCLASS64, ELFDATA2LSB, EV_CURRENT},
               .e_type = ET_DYN,
               .e_version = EV_CURRENT,
               .e_phoff = AT(segments),
               .e_ehsize = sizeof(Elf64_Ehdr),
               .e_phentsize = sizeof(Elf64_Phdr),
               .e_phnum = SEGMENTS},
    .segments =
        {{.p_type = PT_LOAD,
          .p_flags = PF_R | PF_W,
          .p_filesz = sizeof image,
          .p_memsz = sizeof image,
          .p_align = LARGEST_PAGE},
         {.p_type = PT_DYNAMIC,
          .p_flags = PF_R | PF_W,
          .p_offset = AT(dynamic),
          .p_vaddr = AT(dynamic),
          .p_filesz = sizeof image.dynamic,
          .p_memsz = sizeof image.dynamic},
         {.p_type = PT_TLS, .p_flags = PF_R, .p_memsz = sizeof(trek_thread), .p_align = ALIGNMENT},
         /* Without this the loader would make every stack executable. */
         {.p_type = PT_GNU_STACK, .p_flags = PF_R | PF_W}},
    .dynamic = {{DT_SYMTAB, {AT(symbol)}},
                {DT_SYMENT, {sizeof(Elf64_Sym)}},
                {DT_STRTAB, {AT(strings)}},
                {DT_STRSZ, {sizeof image.strings}},
                {DT_RELA, {AT(relocation)}},
                {DT_RELASZ, {sizeof(Elf64_Rela)}},
                {DT_RELAENT, {sizeof(Elf64_Rela)}}},
    .relocation = {.r_offset = AT(offset)},
};

__attribute__((noreturn)) static void refuse(const char *cause) {
    trek_refuse_to_load("a plug-in with libstacktrek.a cannot get static thread-local storage "
                        "(%s); link the program with libstacktrek.so, or put that in LD_PRELOAD",
                        cause);
}

intptr_t trek_borrow_static_storage(void) {
    image.header.e_machine = (Elf64_Half)trek_elf_machine.number;
    image.relocation.r_info = ELF64_R_INFO(0, trek_elf_machine.offset_relocation);
    /* It stays open, and its path names the process, because a debugger opens that path too. */
    int file = memfd_create("stacktrek-thread", MFD_CLOEXEC);
    if (file < 0 || write(file, &image, sizeof image) != sizeof image) refuse(strerror(errno));
    char process[16] = "", path[64];
    if (readlink("/proc/self", process, sizeof process - 1) < 0) refuse("/proc is not mounted");
    /* The loader knows modules by their paths. The dot keeps this one apart from any that the
     * program has loaded through a descriptor of the same number. */
    snprintf(path, sizeof path, "/proc/%s/fd/./%d", process, file);

    void *module = trek_open_module(path, RTLD_NOW | RTLD_NODELETE);
    struct link_map *loaded = NULL;
    if (!module || dlinfo(module, RTLD_DI_LINKMAP, &loaded) != 0) refuse(dlerror());
    return ((const module_image *)loaded->l_addr)->offset;
}
