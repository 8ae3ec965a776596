"""LLVM text for loops, their positions, and the memory that they read and write."""

from dataclasses import dataclass, field
from itertools import takewhile

from mcfilter.compiler.instructions import InstructionWriter
from mcfilter.trace.graph import Level, Node
from mcfilter.trace.opcodes import Op


@dataclass
class _OpenLoop:
    label: str
    counter: str
    phi_lines: dict[Node, int] = field(default_factory=dict)  # to be completed once the loop's end is known
    successors: dict[Node, str] = field(default_factory=dict)


class LoopWriter(InstructionWriter):
    """A stage with loops takes one group of lanes at a time, half of one, or a single lane."""

    def function(self, name: str, piece: list[Node]) -> str:
        self._name, self._piece = name, piece
        self._counters = {node: at for at, node in enumerate(piece) if node.op is Op.COUNTER}
        self._tables: dict[bytes, str] = {}
        self._open: list[_OpenLoop] = []
        text = super().function(name, piece)
        tables = (
            f'{label} = private constant [{len(content)} x i8] c"\\{content.hex(chr(92))}", align 8'
            for content, label in self._tables.items()
        )
        return "\n".join([*tables, text])

    def _position(self, constant: int, moving: Node | None, scale: int = 1, base: int = 0) -> str:
        if moving is None:
            return str((base + constant) * scale)
        scaled = self._emit(f"mul nsw i64 {self._names[moving, 0]}, {scale}")
        return self._emit(f"add nsw i64 {scaled}, {(base + constant) * scale}")

    def _place(self, memory: Node, constant: int, moving: Node | None) -> tuple[str, str]:
        if memory.op is Op.MEMORY:
            return "spill", self._position(constant, moving, self._width, self._workspace.arrays[memory])
        return memory.args[0], self._position(constant, moving, self._buffers[memory.args[0]].spacing)

    def _from_table(self, kind: str, content: bytes, constant: int, moving: Node) -> str:
        table = self._tables.setdefault(content, f"@{self._name}_table{len(self._tables)}")
        address = self._emit(f"getelementptr {kind}, ptr {table}, i64 {self._position(constant, moving)}")
        return self._emit(f"load {kind}, ptr {address}")

    def _define(self, node: Node, copy: int, is_padded: bool) -> None:
        match node.op:
            case Op.MEMORY | Op.VERSION | Op.CARRIED:
                pass
            case Op.COUNTER:
                self._begin(node)
            case Op.NEXT:
                self._open[-1].successors[node.args[0]] = self._value(node.args[1], 0)
            case Op.END:
                self._end(node.args[0])
            case Op.PUT:
                self._store(self._value(node.args[3], 0), *self._place(*node.args[:3]))
            case Op.TALLY:
                place = self._place(*node.args[:3])
                added = self._across_lanes("sum", self._value(node.args[3], 0))
                total = self._merged("sum", "double", self._load("double", *place), added)
                self._lines.append(f"store double {total}, ptr {self._address(*place)}")
            case _:
                super()._define(node, copy, is_padded)

    def _compute(self, node: Node, copy: int) -> str:
        match node.op:
            case Op.INDEX:
                total = "0"
                for term, factor in zip(node.args[::2], node.args[1::2], strict=True):
                    total = self._emit(f"add nsw i64 {total}, {self._position(0, term, factor)}")
                return total
            case Op.LOOKUP:
                return self._emit(f"sext i32 {self._from_table('i32', *node.args)} to i64")
            case Op.TABLE:
                return self._spread(self._from_table("double", *node.args))
            case Op.REAL:
                return self._spread(self._emit(f"sitofp i64 {self._position(*node.args)} to double"))
            case Op.LOAD:
                memory, place = node.args[0], self._place(*node.args[:3])
                if memory.op is Op.MEMORY or memory.args[1] == Level.LANE:
                    return self._load(self._float, *place)
                return self._spread(self._load("double", *place))
            case Op.RESULT:
                return self._names[node.args[0], 0]
        return super()._compute(node, copy)

    def _begin(self, counter: Node) -> None:
        carried = list(takewhile(lambda node: node.op is Op.CARRIED, self._piece[self._counters[counter] + 1 :]))
        starts = [(counter, "i64", self._position(*counter.args[:2]))]
        starts += [(node, self._float, self._value(node.args[0], 0)) for node in carried]
        stop, label = self._position(*counter.args[2:4]), f"loop{len(self._lines)}"
        self._lines += [f"br label %{label}_before", f"{label}_before:", f"br label %{label}", f"{label}:"]
        loop = _OpenLoop(label, f"%v{len(self._lines)}")
        for node, kind, start in starts:
            loop.phi_lines[node] = len(self._lines)
            self._names[node, 0] = self._emit(f"phi {kind} [{start}, %{label}_before]")
        more = self._emit(f"icmp slt i64 {loop.counter}, {stop}")
        if counter.args[4]:
            flags = self._emit(f"fcmp ogt {self._float} {self._names[carried[0], 0]}, zeroinitializer")
            packed = self._emit(f"bitcast {self._flag} {flags} to i{self._width}")
            more = self._emit(f"and i1 {more}, {self._emit(f'icmp ne i{self._width} {packed}, 0')}")
        self._lines += [f"br i1 {more}, label %{label}_body, label %{label}_after", f"{label}_body:"]
        self._open.append(loop)
        self._fetched.clear()

    def _end(self, counter: Node) -> None:
        loop = self._open.pop()
        loop.successors[counter] = self._emit(f"add nsw i64 {loop.counter}, 1")
        for node, line in loop.phi_lines.items():
            self._lines[line] += f", [{loop.successors[node]}, %{loop.label}_again]"
        label = loop.label
        self._lines += [f"br label %{label}_again", f"{label}_again:", f"br label %{label}", f"{label}_after:"]
        self._fetched.clear()
