"""gdb commands for StackTrek's suspended continuations. They work on core dumps too.

    (gdb) source stacktrek-gdb.py
    (gdb) info continuations
    (gdb) continuation-backtrace [NUMBER...]
"""

import struct
from typing import Iterator, NamedTuple, Optional

import gdb
import gdb.unwinder

# A multi-shot continuation in Lexa is a block on the heap, and has no segment to list.
KINDS = {3: "one-shot", 4: "in-place", 5: "virtual", 7: "one-shot"}


class Index(NamedTuple):
    """The library's `trek_debugger_index`. From `sp` to `resident` they are offsets in a header."""

    arenas: int
    arena_size: int
    header_size: int
    root_hook: int
    shared_hook: int
    packed_hook: int
    sp: int
    parent: int
    leaf: int
    hooks: int
    kind: int
    ticket: int
    home: int
    resident: int
    context_size: int


class Context(NamedTuple):
    """The registers that a stopped segment has saved."""

    base: int
    frame: int
    pc: int
    sp: int


# Their names, by the start of gdb's name for the machine.
REGISTERS = {"i386": ("rbx", "rbp", "rip", "rsp"), "aarch64": ("x19", "x29", "pc", "sp")}


class Continuation(NamedTuple):
    ticket: int
    kind: str
    segments: int
    is_packed: bool
    # None if it is packed, or part of it is swapped out for an in-place copy.
    context: Optional[Context]


def read(address: int, layout: str = "Q") -> tuple[int, ...]:
    memory = gdb.selected_inferior().read_memory(address, struct.calcsize(layout))
    return struct.unpack(layout, memory)


def read_index() -> Index:
    with gdb.with_parameter("language", "c"):
        try:
            address = int(gdb.parse_and_eval("(unsigned long) &trek_debugger_index"))
        except gdb.error:
            raise gdb.GdbError("This program does not use StackTrek, or is stripped.") from None
    return Index(*read(address, "Q" * len(Index._fields)))


def outer_ends(index: Index) -> Iterator[int]:
    """The headers that end a suspended chain: they have a leaf, and no parent."""
    (arena,) = read(index.arenas)
    while arena:
        start, arena = read(arena, "QQ")
        memory = bytes(gdb.selected_inferior().read_memory(start, index.arena_size))
        for at in range(0, index.arena_size, index.header_size):
            (parent,) = struct.unpack_from("Q", memory, at + index.parent)
            (leaf,) = struct.unpack_from("Q", memory, at + index.leaf)
            (hooks,) = struct.unpack_from("H", memory, at + index.hooks)
            is_waiting = memory[at + index.kind] in KINDS
            if leaf and not parent and is_waiting and not hooks & index.root_hook:
                yield start + at


def is_resident(index: Index, segment: int) -> bool:
    if not read(segment + index.hooks, "H")[0] & index.shared_hook:
        return True
    (home,) = read(segment + index.home)
    return read(home + index.resident)[0] == segment


def describe(index: Index, outermost: int) -> Continuation:
    chain = list(read(outermost + index.leaf))
    while chain[-1] != outermost:
        chain += read(chain[-1] + index.parent)
    context = None
    is_packed = bool(read(outermost + index.hooks, "H")[0] & index.packed_hook)
    if not is_packed and all(is_resident(index, segment) for segment in chain):
        (sp,) = read(chain[0] + index.sp)
        context = Context(*read(sp, "QQQ"), sp=sp + index.context_size)
    kind = KINDS[read(outermost + index.kind, "B")[0]]
    return Continuation(read(outermost + index.ticket)[0], kind, len(chain), is_packed, context)


def continuations() -> list[Continuation]:
    index = read_index()
    return [describe(index, outermost) for outermost in outer_ends(index)]


class FrameId(NamedTuple):
    sp: gdb.Value
    pc: gdb.Value


class Splice(gdb.unwinder.Unwinder):
    """Makes a context the caller of the innermost frame, so that no register need be written."""

    def __init__(self) -> None:
        super().__init__("stacktrek")
        self.context: Optional[Context] = None

    def __call__(self, frame: gdb.PendingFrame) -> Optional["gdb.UnwindInfo"]:
        if self.context is None or frame.level() != 0:
            return None
        names = REGISTERS[frame.architecture().name().split(":")[0]]
        pc = frame.read_register(names[2])
        # A frame at address 0 is inside any other, so gdb sees no corrupt stack.
        info = frame.create_unwind_info(FrameId(gdb.Value(0).cast(pc.type), pc))
        for name, value in zip(names, self.context):
            info.add_saved_register(name, gdb.Value(value).cast(gdb.lookup_type("unsigned long")))
        return info


SPLICE = Splice()
gdb.unwinder.register_unwinder(None, SPLICE, replace=True)


def describe_frame(frame: gdb.Frame) -> str:
    place = frame.find_sal()
    where = f" at {place.symtab.filename}:{place.line}" if place.symtab else ""
    return f"{frame.name() or hex(frame.pc())}{where}"


def backtrace(continuation: Continuation, most: Optional[int] = None) -> list[str]:
    """The program's frames, innermost first, as far as the continuation's handler."""
    if continuation.context is None:
        return ["(packed)" if continuation.is_packed else "(swapped out for another copy)"]
    SPLICE.context = continuation.context
    gdb.invalidate_cached_frames()
    try:
        lines: list[str] = []
        segments = continuation.segments
        frame = gdb.newest_frame().older()
        while frame and segments and len(lines) != most:
            name = frame.name() or ""
            segments -= name == "trek_switch_enter"
            if not name.startswith(("trek_", "stacktrek::")):
                lines.append(describe_frame(frame))
            frame = frame.older() if segments else None
        return lines
    finally:
        SPLICE.context = None
        gdb.invalidate_cached_frames()


class InfoContinuations(gdb.Command):
    """List the suspended continuations, and where each one raised."""

    def __init__(self) -> None:
        super().__init__("info continuations", gdb.COMMAND_STATUS)

    def invoke(self, argument: str, from_tty: bool) -> None:
        found = continuations()
        print(f"{'Num':<5}{'trek_cont':<20}{'Kind':<10}{'Segments':<10}Where")
        for number, k in enumerate(found, 1):
            where = "".join(backtrace(k, most=1))
            print(f"{number:<5}{k.ticket:<#20x}{k.kind:<10}{k.segments:<10}{where}")
        print(f"{len(found)} suspended continuations")


class ContinuationBacktrace(gdb.Command):
    """Show the frames of suspended continuations.

    Usage: continuation-backtrace [NUMBER...]
    The numbers are those of `info continuations`. With none, it shows them all."""

    def __init__(self) -> None:
        super().__init__("continuation-backtrace", gdb.COMMAND_STACK)

    def invoke(self, argument: str, from_tty: bool) -> None:
        numbered = {str(number): k for number, k in enumerate(continuations(), 1)}
        for number in argument.split() or numbered:
            if number not in numbered:
                raise gdb.GdbError(f"No continuation number {number}.")
            print(f"Continuation {number} ({numbered[number].kind}):")
            for level, line in enumerate(backtrace(numbered[number])):
                print(f"#{level:<3}{line}")


InfoContinuations()
ContinuationBacktrace()
