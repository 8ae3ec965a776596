"""Compiling any traced function, and calling it on NumPy arrays."""

import ctypes
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcfilter.compiler.native import aligned_zeros, compile_stage, padded
from mcfilter.compiler.slots import DT, TIME, WIDTH, Buffer
from mcfilter.compiler.stage import Layout, Stage
from mcfilter.trace.graph import Value
from mcfilter.trace.plain_arrays import explaining_plain_arrays
from mcfilter.trace.types import Floats

_ENTRY = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 7)


class Vectorized:
    """`function` maps a stage and one traced array for each of `shapes` to a sequence of results."""

    def __init__(self, function: Callable[..., Sequence[Value]], *shapes: tuple[int, ...]) -> None:
        firsts = np.cumsum([0, *(int(np.prod(shape)) for shape in shapes)]).tolist()
        stage = Stage({"source": Buffer.of_lanes(firsts[-1]), "target": Buffer.of_lanes(0)})
        inputs = (stage.read("source", first, Layout(shape)) for first, shape in zip(firsts, shapes, strict=False))
        with np.errstate(all="ignore"), explaining_plain_arrays():
            results = function(stage, *inputs)
        self._shapes = [np.shape(result) for result in results]
        self._firsts = np.cumsum([0, *(int(np.prod(shape)) for shape in self._shapes)]).tolist()
        stage.buffers["target"] = Buffer.of_lanes(self._firsts[-1])
        for first, result in zip(self._firsts, results, strict=False):
            stage.write("target", first, result)
        self.native, self._source_slots = compile_stage(stage), firsts[-1]

    def repeated(self, count: int) -> Callable[[Floats, Floats, float, float], Floats]:
        """For many calls on so many lanes: from their arguments as rows, constants, time and dt, to the result."""
        lanes, work, clock = padded(count), self.native.new_workspace(count), aligned_zeros(2 * WIDTH)
        source, target = (
            aligned_zeros(lanes * slots).reshape(-1, slots, WIDTH) for slots in (self._source_slots, self._firsts[-1])
        )
        rows, entry = np.zeros((lanes, self._source_slots)), _ENTRY(self.native.address)
        at, *addresses = (each.ctypes.data for each in (clock, source, target, work))
        into, grouped = source.swapaxes(1, 2), rows.reshape(-1, WIDTH, self._source_slots)
        result, shape = target[:, : self._firsts[1]].swapaxes(1, 2), (lanes, *self._shapes[0])

        def call(arguments: Floats, constants: Floats, time: float, dt: float, _: object = work) -> Floats:
            rows[:count], clock[TIME], clock[DT] = arguments, time, dt
            into[:] = grouped
            entry(at, constants.ctypes.data, at, *addresses, count)
            return result.copy().reshape(shape)[:count]

        return call

    def prepared(self, *arrays: ArrayLike, constants: ArrayLike = (0.0,)) -> Callable[[], list[NDArray[np.float64]]]:
        """The call on arrays whose first axis is the lanes. Values keep their bits both ways."""
        count = len(np.asarray(arrays[0]))
        columns = np.concatenate([np.reshape(array, (count, -1)) for array in arrays], axis=1)
        groups = padded(count) // WIDTH
        source = aligned_zeros(groups * WIDTH * columns.shape[1]).reshape(groups, -1, WIDTH)
        source[:] = np.resize(columns, (groups, WIDTH, columns.shape[1])).swapaxes(1, 2)
        target = aligned_zeros(groups * WIDTH * self._firsts[-1]).reshape(groups, -1, WIDTH)
        clock, row, work = aligned_zeros(2 * WIDTH), np.array(constants, float), self.native.new_workspace(count)
        entry = _ENTRY(self.native.address)

        def call() -> list[NDArray[np.float64]]:
            entry(*(each.ctypes.data for each in (clock, row, clock, source, target, work)), count)
            return np.split(target, self._firsts[1:-1], axis=1)

        return call

    def __call__(self, *arrays: ArrayLike, constants: ArrayLike = (0.0,)) -> list[NDArray[np.float64]]:
        count, parts = len(np.asarray(arrays[0])), self.prepared(*arrays, constants=constants)()
        return [
            part.swapaxes(1, 2).reshape(padded(count), *shape)[:count]
            for part, shape in zip(parts, self._shapes, strict=True)
        ]
