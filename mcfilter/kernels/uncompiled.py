"""Running a filter's stages on plain arrays, where `print` and a debugger work. The Numba loop calls back to Python."""

import ctypes
import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mcfilter.compiler.ordering import Work
from mcfilter.compiler.slots import ARGUMENTS, DT, END, IN_CLOCK, TIME, WIDTH, Buffer
from mcfilter.compiler.stage import Buffers, Layout
from mcfilter.trace.control import pooling
from mcfilter.trace.graph import Level, Value
from mcfilter.trace.opcodes import Op
from mcfilter.trace.types import Floats, Integers

_Entry = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 7)
_failure = threading.local()


class PlainStage:
    """One lane of a call."""

    is_traced = False

    def __init__(self, buffers: dict[str, Buffer], addresses: dict[str, int], lane: int = 0) -> None:
        self.buffers = {"clock": Buffer(Level.STEP), "constants": Buffer(Level.CASE), **buffers}
        self._addresses, self._lane = addresses, lane
        self._writes: list[tuple[str, Integers, Floats]] = []
        self.time, self.dt, self.end = (self.read("clock", slot, Layout(())) for slot in (TIME, DT, END))

    def lane(self) -> Value:
        return float(self._lane)

    def _slots(self, name: str, count: int) -> Floats:
        level, slots, spacing = self.buffers[name]
        first = (self._lane // WIDTH * WIDTH * slots + self._lane % WIDTH) * (level == Level.LANE)
        memory = (ctypes.c_double * (count * spacing)).from_address(self._addresses[name] + 8 * first)
        return np.frombuffer(memory)[::spacing]  # type: ignore[call-overload]

    def read(self, buffer: str, first: int, layout: Layout) -> Value:
        if not layout.slots:
            return np.zeros(layout.shape)
        return self._slots(buffer, first + layout.slots)[first + layout.places()]

    def write(self, buffer: str, first: int, value: Value, layout: Layout | None = None) -> None:
        values = np.array(value, float)
        if values.size:
            self._writes.append((buffer, first + (layout or Layout(values.shape)).places(), values))

    def finish(self) -> None:
        for buffer, places, values in self._writes:
            self._slots(buffer, places.max() + 1)[places] = values


class _Unpooled(BaseException):
    """A particle has come to a sum over all of them that is not yet known."""


def _run_lanes(recipe: Callable[[Buffers], object], new_stage: Callable[[int], PlainStage], lanes: int) -> None:
    """At a sum over the particles, each stops and gives its share. Then all start again, with that sum known."""
    known: list[Floats] = []
    while True:
        stages, shares, gather = list(map(new_stage, range(lanes))), list[Value](), Op.GATHER_SUM
        for stage in stages:
            sums = iter(known)

            def pool(op: Op, value: Floats, sums: Value = sums, shares: Value = shares) -> Floats:
                nonlocal gather
                if (found := next(sums, None)) is None:
                    gather = op
                    shares.append(value)
                    raise _Unpooled
                return found.copy()

            token = pooling.set(pool)
            try:
                recipe(stage)
            except _Unpooled:
                continue
            finally:
                pooling.reset(token)
        if not shares:
            break
        known.append(np.asarray((np.add if gather is Op.GATHER_SUM else np.fmax).reduce(shares)))
    for stage in stages:
        stage.finish()


@dataclass(frozen=True)
class Uncompiled:
    """It stands where a compiled stage would."""

    address: int
    callback: object  # owns the code at `address`
    fingerprint: str = "uncompiled"
    work: Work = Work(10_000, 0)  # noqa: RUF009

    def workspace_size(self, lanes: int) -> int:
        return WIDTH


def uncompiled(buffers: dict[str, Buffer], recipe: Callable[[Buffers], object]) -> Uncompiled:
    def entry(*arguments: int) -> None:
        if getattr(_failure, "error", None):
            return
        addresses, clock = dict(zip(ARGUMENTS, arguments, strict=False)), arguments[0]
        addresses |= {name: ctypes.c_int64.from_address(clock + 8 * slot).value for name, slot in IN_CLOCK.items()}
        try:
            with np.errstate(all="ignore"):
                _run_lanes(recipe, lambda lane: PlainStage(buffers, addresses, lane), arguments[-1])
        except BaseException as error:  # it cannot pass through the compiled loop
            _failure.error = error

    callback = _Entry(entry)
    return Uncompiled(ctypes.cast(callback, ctypes.c_void_p).value or 0, callback)


def raise_any_failure() -> None:
    """Of an uncompiled stage, in the loop that this thread has just run."""
    error, _failure.error = getattr(_failure, "error", None), None
    if error:
        raise error
