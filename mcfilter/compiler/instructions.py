"""LLVM text for straight-line code. Only numbers and fixed words enter it, never a user's names."""

from mcfilter.compiler.slots import ARGUMENTS, IN_CLOCK, WIDTH, Buffer
from mcfilter.compiler.workspace import Workspace
from mcfilter.trace.graph import Level, Node, Value, is_gather
from mcfilter.trace.opcodes import Op, bits

LANES = f"<{WIDTH} x double>"
DECLARATIONS = "\n".join(
    f"declare {kind} @llvm.{name}.{suffix}({', '.join([kind] * arity)})"
    for kind, suffix in (("double", "f64"), *((f"<{lanes} x double>", f"v{lanes}f64") for lanes in (WIDTH, WIDTH // 2)))
    for name, arity in (("fma", 3), ("sqrt", 1), ("fabs", 1))
)
# Left alone, LLVM loads each input once and then spills it to the stack. An empty barrier makes it load afresh.
_BARRIER = 'call void asm sideeffect "", "~{memory}"()'
_REFETCH_EVERY = 256  # operations times lanes
# On a stack aligned only as the system promises, spilled vectors straddle cache lines and cost a quarter more.
_ATTRIBUTES = 'nounwind alignstack(64) "stackrealign"'
_ARITHMETIC = {Op.ADD: "fadd", Op.MUL: "fmul", Op.DIV: "fdiv", Op.NEG: "fneg"}
_INTRINSICS = {Op.FMA: "fma", Op.SQRT: "sqrt", Op.ABS: "fabs"}
_COMPARISONS = {Op.LESS: "olt", Op.AT_MOST: "ole"}
_BITWISE = {Op.IADD: "add", Op.IMUL: "mul", Op.XOR: "xor", Op.AND: "and", Op.OR: "or", Op.SHL: "shl", Op.SHR: "lshr"}


def pointers(buffers: dict[str, Buffer]) -> list[str]:
    return [*ARGUMENTS, *(name for name in IN_CLOCK if name in buffers), "work", "spill"]


def parameters(buffers: dict[str, Buffer]) -> str:
    return ", ".join(f"ptr noalias %{name}" for name in pointers(buffers)) + ", i64 %lane, i64 %remaining"


def literal(value: float) -> str:
    return f"0x{bits(value):016X}"


def repeated(kind: str, text: str, width: int = WIDTH) -> str:
    return "<" + ", ".join([f"{kind} {text}"] * width) + ">"


class InstructionWriter:
    """Writes code for so many lanes at once: one, half a group, or groups whose chains hide each other's latency."""

    def __init__(self, buffers: dict[str, Buffer], workspace: Workspace, lanes: int) -> None:
        self._buffers, self._workspace, self._is_vector = buffers, workspace, lanes > 1
        self._width, self._copies = min(lanes, WIDTH), max(lanes // WIDTH, 1)
        self._float, self._word, self._flag = (
            f"<{self._width} x {kind}>" if self._is_vector else kind for kind in ("double", "i64", "i1")
        )
        self._lines: list[str] = []
        self._names: dict[tuple[Value, int], str] = {}
        self._fetched: dict[tuple[Value, int], str] = {}

    def function(self, name: str, piece: list[Node]) -> str:
        self._lines += [f"define void @{name}({parameters(self._buffers)}) {_ATTRIBUTES} {{", "entry:"]
        if any(map(is_gather, piece)):
            is_full = self._emit(f"icmp sge i64 %remaining, {self._copies * WIDTH}")
            self._lines += [f"br i1 {is_full}, label %full, label %padded", "padded:"]
            self._body(piece, is_padded=True)
            self._lines.append("full:")
        self._body(piece, is_padded=False)
        return "\n".join([*self._lines, "}"])

    def _body(self, piece: list[Node], is_padded: bool) -> None:
        self._names, self._fetched = {}, {}
        for index, node in enumerate(piece, 1):
            if index * self._copies * self._width % _REFETCH_EVERY == 0:
                self._fetched.clear()
                self._lines.append(_BARRIER)
            for copy in range(self._copies):
                self._define(node, copy, is_padded)
        self._lines.append("ret void")

    def _emit(self, instruction: str) -> str:
        name = f"%v{len(self._lines)}"
        self._lines.append(f"{name} = {instruction}")
        return name

    def _address(self, pointer: str, offset: int | str) -> str:
        return self._emit(f"getelementptr inbounds double, ptr %{pointer}, i64 {offset}")

    def _load(self, kind: str, pointer: str, offset: int | str) -> str:
        return self._emit(f"load {kind}, ptr {self._address(pointer, offset)}, align 8")

    def _store(self, value: str, pointer: str, offset: int | str) -> None:
        # Volatile keeps LLVM from turning a choice into a masked store, which is very slow on AMD processors.
        store = "store volatile" if self._is_vector else "store"
        self._lines.append(f"{store} {self._float} {value}, ptr {self._address(pointer, offset)}, align 8")

    def _spread(self, scalar: str, kind: str = "double") -> str:
        if not self._is_vector:
            return scalar
        wide = f"<{self._width} x {kind}>"
        first = self._emit(f"insertelement {wide} poison, {kind} {scalar}, i32 0")
        return self._emit(f"shufflevector {wide} {first}, {wide} poison, <{self._width} x i32> zeroinitializer")

    def _in_buffer(self, name: str, slot: int, copy: int) -> tuple[str, int]:
        buffer = self._buffers[name]
        return name, (copy * buffer.slots + slot) * buffer.spacing

    def _in_spill(self, node: Node, copy: int) -> tuple[str, int]:
        return "spill", (copy * self._workspace.slots_per_group + self._workspace.lane_slots[node]) * self._width

    def _value(self, arg: Value, copy: int) -> str:
        is_lane = type(arg) is Node and arg.level == Level.LANE
        if type(arg) is not Node and (arg == 0 or not self._is_vector):
            return "zeroinitializer" if self._is_vector else literal(arg)
        key = (arg, copy if is_lane else 0)
        if key in self._names:
            return self._names[key]
        if key not in self._fetched:
            if type(arg) is Node and arg.op is Op.INPUT:
                place = self._in_buffer(arg.args[0], arg.args[1], key[1])
            else:
                place = self._in_spill(arg, copy) if is_lane else ("work", self._workspace.offset(arg))
            loaded = self._load(self._float if is_lane else "double", *place)
            self._fetched[key] = loaded if is_lane else self._spread(loaded)
        return self._fetched[key]

    def _as_word(self, arg: Value, copy: int) -> str:
        if type(arg) is int:
            return repeated("i64", str(arg), self._width) if self._is_vector else str(arg)
        return self._emit(f"bitcast {self._float} {self._value(arg, copy)} to {self._word}")

    def _choose(self, kind: str, test: str, left: str, right: str, then: str, otherwise: str) -> str:
        flag = self._emit(f"fcmp {test} {kind} {left}, {right}")
        return self._emit(f"select {kind.replace('double', 'i1')} {flag}, {kind} {then}, {kind} {otherwise}")

    def _define(self, node: Node, copy: int, is_padded: bool) -> None:
        if node.op is Op.STORE:
            self._store(self._value(node.args[0], copy), *self._in_buffer(node.args[1], node.args[2], copy))
        elif is_gather(node):
            self._gather(node, copy, is_padded)
        else:
            name = self._names[node, copy] = self._compute(node, copy)
            if node in self._workspace.scalars:
                self._store(name, "work", self._workspace.scalars[node])
            elif node in self._workspace.lane_slots:
                self._store(name, *self._in_spill(node, copy))

    def _compute(self, node: Node, copy: int) -> str:
        op, kind = node.op, self._float
        if op.startswith("finish"):
            return self._finish(node)
        if op is Op.LANE:
            first = self._spread(self._emit("sitofp i64 %lane to double"))
            offsets = ", ".join(f"double {literal(copy * WIDTH + lane)}" for lane in range(self._width))
            return self._emit(f"fadd {kind} {first}, <{offsets}>") if self._is_vector else first
        if op is Op.PICK:
            return self._picked(node, copy)
        if op in _BITWISE:
            left, right = (self._as_word(arg, copy) for arg in node.args)
            word = self._emit(f"{_BITWISE[op]} {self._word} {left}, {right}")
            return self._emit(f"bitcast {self._word} {word} to {kind}")
        args = [self._value(arg, copy) for arg in node.args]
        if op in _ARITHMETIC:
            return self._emit(f"{_ARITHMETIC[op]} {kind} {', '.join(args)}")
        if op in _INTRINSICS:
            suffix = f"v{self._width}f64" if self._is_vector else "f64"
            return self._emit(f"call {kind} @llvm.{_INTRINSICS[op]}.{suffix}({', '.join(f'{kind} {a}' for a in args)})")
        return args[0] if op is Op.COPY else self._choose(kind, _COMPARISONS[op], *args)

    def _picked(self, node: Node, copy: int) -> str:
        """A load for each lane, which is no slower than a processor's own gather."""
        name, first, index = node.args
        buffer, places = (
            self._buffers[name],
            self._emit(f"fptosi {self._float} {self._value(index, copy)} to {self._word}"),
        )
        has_lanes, found = buffer.level == Level.LANE, "poison"
        for lane in range(self._width):
            place = self._emit(f"extractelement {self._word} {places}, i32 {lane}") if self._is_vector else places
            base = self._in_buffer(name, first, copy * has_lanes)[1] + lane * has_lanes
            offset = self._emit(f"add nsw i64 {self._emit(f'mul nsw i64 {place}, {buffer.spacing}')}, {base}")
            loaded = self._load("double", name, offset)
            found = (
                self._emit(f"insertelement {self._float} {found}, double {loaded}, i32 {lane}")
                if self._is_vector
                else loaded
            )
        return found

    def _merged(self, op: str, kind: str, held: str, new: str) -> str:
        if op.endswith("sum"):
            return self._emit(f"fadd {kind} {held}, {new}")
        return self._choose(kind, "olt", held, new, new, held)

    def _gather(self, node: Node, copy: int, is_padded: bool) -> None:
        """Lanes past the count hold padding, and leave the partial result as it was."""
        offset = self._workspace.partial_sums[node]
        held = self._load(LANES, "work", offset)
        merged = self._merged(node.op, LANES, held, self._value(node.args[0], copy))
        if is_padded:
            indices = ", ".join(f"i64 {copy * WIDTH + lane}" for lane in range(WIDTH))
            counted = self._emit(f"icmp slt {self._word} <{indices}>, {self._spread('%remaining', 'i64')}")
            merged = self._emit(f"select {self._flag} {counted}, {LANES} {merged}, {LANES} {held}")
        self._store(merged, "work", offset)

    def _finish(self, node: Node) -> str:
        return self._across_lanes(node.op, self._load(LANES, "work", self._workspace.partial_sums[node.args[0]]))

    def _across_lanes(self, op: str, value: str) -> str:
        """Folds the halves together in a fixed order, whatever the processor's own vector width."""
        width = WIDTH
        while width > 1:
            whole, width = f"<{width} x double>", width // 2
            low, high = (
                self._emit(
                    f"shufflevector {whole} {value}, {whole} poison, "
                    f"<{width} x i32> <{', '.join(f'i32 {first + lane}' for lane in range(width))}>"
                )
                for first in (0, width)
            )
            value = self._merged(op, f"<{width} x double>", low, high)
        return self._emit(f"extractelement <1 x double> {value}, i32 0")
