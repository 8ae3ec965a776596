"""A loop of nothing but independent multiply-adds, which shows the most that one core can do."""

import ctypes
from collections.abc import Callable

from mcfilter.compiler.cache import processor
from mcfilter.compiler.native import _link, _machine, _parsed

_CHAINS = 12  # enough to hide the latency, and few enough to stay in registers
_TURNS = 10_000_000


def multiply_adds() -> tuple[Callable[[], float], int]:
    """The loop, and the floating-point operations in one call of it."""
    features = processor()[1]
    width = 8 if "+avx512f" in features else 4 if "+avx" in features else 2
    kind, fma, chains = f"<{width} x double>", f"@llvm.fma.v{width}f64", range(_CHAINS)
    lines = [
        f"declare {kind} {fma}({kind}, {kind}, {kind})",
        "define void @peak(ptr %memory) {\nentry:",
        *(f"%start{chain} = load volatile {kind}, ptr %memory, align 8" for chain in [*chains, "_factor"]),
        "br label %loop\nloop:\n%turn = phi i64 [0, %entry], [%next, %loop]",
        *(f"%old{chain} = phi {kind} [%start{chain}, %entry], [%new{chain}, %loop]" for chain in chains),
        *(f"%new{c} = call {kind} {fma}({kind} %old{c}, {kind} %start_factor, {kind} %start_factor)" for c in chains),
        f"%next = add i64 %turn, 1\n%more = icmp ult i64 %next, {_TURNS}\nbr i1 %more, label %loop, label %done\ndone:",
        *(f"store volatile {kind} %new{chain}, ptr %memory, align 8" for chain in chains),
        "ret void\n}",
    ]
    engine = _link([_machine().emit_object(_parsed("\n".join(lines)))])

    def loop() -> float:
        call = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(engine.get_function_address("peak"))
        call(memory := (ctypes.c_double * width)(*[0.5] * width))
        return float(memory[0])

    return loop, 2 * width * _CHAINS * _TURNS
