"""LLVM modules for a whole stage: its pieces, and the entry point that loops over them.

The entry point is `void stage(clock, constants, state, source, target, work, i64 lanes)`.
"""

import math
from collections.abc import Iterable, Iterator

from mcfilter.compiler.instructions import DECLARATIONS, LANES, literal, parameters, pointers, repeated
from mcfilter.compiler.loop_code import LoopWriter
from mcfilter.compiler.ordering import Section
from mcfilter.compiler.slots import ARGUMENTS, DT, IN_CLOCK, WIDTH, Buffer
from mcfilter.compiler.workspace import PREPARED_CONSTANTS, PREPARED_DT, Workspace
from mcfilter.trace.graph import Level

ENTRY = "stage"
# Compiling cannot be interrupted within a module, so each stays short.
_MODULE_SIZE = 6000


def modules(buffers: dict[str, Buffer], sections: list[Section], workspace: Workspace, lanes: int) -> Iterator[str]:
    functions: list[str] = []
    declared: list[str] = []
    waiting: list[str] = []
    size = 0
    for number, section in enumerate(sections):
        for index, piece in enumerate(section.pieces):
            if size > _MODULE_SIZE:
                yield "\n".join([DECLARATIONS, *functions])
                declared += waiting
                functions, waiting, size = [], [], 0
            name = _piece_name(number, index)
            writer = LoopWriter(buffers, workspace, lanes if section.level == Level.LANE else 1)
            functions.append(writer.function(name, piece))
            waiting.append(f"declare void @{name}({parameters(buffers)})")
            size += len(piece)
    yield "\n".join([DECLARATIONS, *declared, *functions, _entry(buffers, sections, workspace, lanes)])


def _piece_name(section: int, index: int) -> str:
    return f"piece_{section}_{index}"


def _calls(
    number: int, section: Section, buffers: dict[str, Buffer], moved: Iterable[str] = (), lanes: str = "i64 0, i64 0"
) -> list[str]:
    """`moved` names the pointers that the loop over the lanes has advanced."""
    arguments = ", ".join(f"ptr %{name}{number if name in moved else ''}" for name in pointers(buffers))
    return [f"call void @{_piece_name(number, at)}({arguments}, {lanes})" for at in range(len(section.pieces))]


def _in_work(name: str, offset: int) -> str:
    return f"%{name} = getelementptr double, ptr %work, i64 {offset}"


def _entry(buffers: dict[str, Buffer], sections: list[Section], workspace: Workspace, lanes: int) -> str:
    lines = [
        f"define void @{ENTRY}({', '.join(f'ptr %{name}' for name in ARGUMENTS)}, ptr %work, i64 %lanes) nounwind {{",
        "entry:",
        _in_work("spill", workspace.fixed_size),
    ]
    for name, slot in IN_CLOCK.items():
        lines += [f"%{name}_at = getelementptr i64, ptr %clock, i64 {slot}", f"%{name} = load ptr, ptr %{name}_at"]
    lines += _preparation(buffers, sections, workspace)
    for number, section in enumerate(sections):
        if section.level == Level.STEP:
            lines += _calls(number, section, buffers)
        elif section.level == Level.LANE:
            lines += _loop(number, section, buffers, workspace, lanes)
    return "\n".join([*lines, "ret void", "}"])


def _preparation(buffers: dict[str, Buffer], sections: list[Section], workspace: Workspace) -> list[str]:
    """Redo the once-a-case work only when the step length or the row of constants is a new one."""
    lines = [
        f"%dt_at = getelementptr double, ptr %clock, i64 {DT}",
        _in_work("old_dt_at", PREPARED_DT),
        _in_work("old_row_at", PREPARED_CONSTANTS),
        "%dt = load i64, ptr %dt_at",
        "%old_dt = load i64, ptr %old_dt_at",
        "%old_row = load ptr, ptr %old_row_at",
    ]
    if sections and sections[0].level == Level.CASE:
        lines += [
            "%same_dt = icmp eq i64 %dt, %old_dt",
            "%same_row = icmp eq ptr %constants, %old_row",
            "%prepared = and i1 %same_dt, %same_row",
        ]
        once = _calls(0, sections[0], buffers)
    else:
        lines.append("%prepared = icmp ne ptr %old_row, null")
        once = []
    lines += ["br i1 %prepared, label %ready, label %prepare", "prepare:"]
    lines += ["store i64 %dt, ptr %old_dt_at", "store ptr %constants, ptr %old_row_at"]
    for pattern, offset in workspace.literals.items():
        lines += [_in_work(f"literal{offset}", offset), f"store i64 {pattern}, ptr %literal{offset}"]
    return [*lines, *once, "br label %ready", "ready:"]


def _loop(number: int, section: Section, buffers: dict[str, Buffer], workspace: Workspace, lanes: int) -> list[str]:
    lines = []
    for node in (node for piece in section.pieces for node in piece if node in workspace.partial_sums):
        offset, empty = workspace.partial_sums[node], 0.0 if node.op.endswith("sum") else -math.inf
        lines.append(_in_work(f"sum{offset}", offset))
        lines.append(f"store {LANES} {repeated('double', literal(empty))}, ptr %sum{offset}, align 8")
    lane, loop = f"%lane{number}", f"loop{number}"
    lines += [f"br label %before_{loop}", f"before_{loop}:", f"br label %{loop}", f"{loop}:"]
    lines.append(f"{lane} = phi i64 [0, %before_{loop}], [{lane}_next, %{loop}]")
    slots = {name: buffer.slots for name, buffer in buffers.items() if buffer.level == Level.LANE}
    if not workspace.is_shared:
        slots["spill"] = workspace.slots_per_group
    lines.append(f"{lane}_within = and i64 {lane}, {WIDTH - 1}")
    lines.append(f"{lane}_group = sub i64 {lane}, {lane}_within")
    for name, count in slots.items():
        lines.append(f"%{name}{number}_group = mul i64 {lane}_group, {count}")
        lines.append(f"%{name}{number}_offset = add i64 %{name}{number}_group, {lane}_within")
        lines.append(f"%{name}{number} = getelementptr double, ptr %{name}, i64 %{name}{number}_offset")
    return [
        *lines,
        f"{lane}_remaining = sub i64 %lanes, {lane}",
        *_calls(number, section, buffers, slots, f"i64 {lane}, i64 {lane}_remaining"),
        f"{lane}_next = add i64 {lane}, {lanes}",
        f"{lane}_more = icmp slt i64 {lane}_next, %lanes",
        f"br i1 {lane}_more, label %{loop}, label %after_{loop}",
        f"after_{loop}:",
    ]
