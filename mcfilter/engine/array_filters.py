"""Handing an ArrayFilter its data, and checking what it hands back."""

import hashlib
import threading
import time
from collections.abc import Iterator
from types import CodeType
from typing import NamedTuple

import numpy as np

from mcfilter.blocks.array_filter import ArrayFilter, Data
from mcfilter.engine.array_model import ArrayModel
from mcfilter.engine.problems import filter_key
from mcfilter.engine.schedule import Steps, tidy
from mcfilter.errors import InputError, located, users_code
from mcfilter.kernels.problem import Problem
from mcfilter.study.case import Case
from mcfilter.trace.types import Floats, Integers

# Few libraries' objects may be used from two threads, so users' code takes turns.
_lock = threading.RLock()
_SEEDS, _SEED_STRIDE = 2**31, 0x4F1BBCDD  # every library takes such a seed; and an odd stride repeats none


class Sensed(NamedTuple):
    """All that a filter may know of some realizations."""

    steps: Steps
    realizations: Integers
    observations: Floats  # [realization, time, sensor]
    readings: Floats  # [realization, reading, slot]

    def inputs(self, problem: Problem) -> Floats:
        """[realization, time, input], as the built-in filters read them."""
        if not problem.model.inputs:
            return np.zeros((*self.observations.shape[:2], 0))
        return problem.inputs_at(self.readings[:, self.steps.readings], self.steps.times, self.steps.lengths)

    @property
    def times(self) -> Floats:
        return tidy(self.steps.times, self.steps.lengths.min()) if self.steps.times.any() else self.steps.times.copy()


class Estimates(NamedTuple):
    means: Floats  # [realization, time, state]
    spreads: Floats | None  # the variances; or with a further axis, the covariances
    seconds: float

    @property
    def variances(self) -> Floats | None:
        return self.spreads if self.spreads is None or self.spreads.ndim == 3 else self.spreads.diagonal(0, 2, 3)


def seeds_of(key: Floats, realizations: Integers) -> Integers:
    return (int(key.view(np.uint64)[0]) % _SEEDS + realizations % _SEEDS * _SEED_STRIDE) % _SEEDS


def checked_array(name: str, values: object, *shapes: tuple[int, ...]) -> Floats:
    try:
        array = np.asarray(values.detach().cpu() if hasattr(values, "detach") else values)
        if array.dtype.kind not in "fiub":
            raise TypeError(f"they are of type {array.dtype}")
    except (TypeError, ValueError) as error:
        raise InputError(f"its {name} are no array of real numbers: {error}") from None
    if array.shape not in shapes:
        wanted = " or ".join(map(str, shapes))
        raise InputError(f"its {name} have the shape {array.shape}, and need {wanted}: realizations, times, states")
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, array)
    return array.astype(float, copy=False)


def estimated(case: Case, problem: Problem, spec: str, rows: Floats, sensed: Sensed) -> Estimates:
    filter_, shape = case.filters[spec], (*sensed.observations.shape[:2], problem.states)
    assert isinstance(filter_, ArrayFilter)
    if not shape[0] or spec in case.failed:
        return Estimates(np.full(shape, np.nan), np.full(shape, np.nan), 0.0)
    numbers, seeds = sensed.realizations.copy(), seeds_of(filter_key(case, spec), sensed.realizations)
    data = Data(
        sensed.times, sensed.observations.copy(), sensed.inputs(problem), list(case.model.states), numbers, seeds
    )
    model = ArrayModel(case.as_believed_by(spec), problem, rows, sensed.steps, sensed.readings)
    with _lock, located(f"filter {spec!r}"):
        began = time.perf_counter()
        with users_code(f"filter {spec!r}, on realizations {numbers[0]} to {numbers[-1]}"):
            found = filter_.run(model, data)
        if not (isinstance(found, tuple | list) and len(found) == 2):
            raise InputError("its `run` must return a pair: the estimates, and the variances or None")
        # Copies, since the next call may fill the same arrays.
        means = checked_array("estimates", found[0], shape).copy()
        spreads = None if found[1] is None else checked_array("variances", found[1], shape, (*shape, shape[-1])).copy()
        return Estimates(means, spreads, time.perf_counter() - began - model.compiling_seconds)


def _instructions(code: CodeType) -> Iterator[bytes]:
    yield code.co_code + repr(code.co_names).encode()
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
        elif not isinstance(constant, frozenset):  # whose order changes from process to process
            yield repr(constant).encode()


def code_digest(filter_: ArrayFilter) -> str:
    """Of its own methods and options. What they call or read is not in it, so stored chunks are also tried."""
    own = type(filter_).__mro__[: type(filter_).__mro__.index(ArrayFilter)]
    methods = [each for kind in own for _, each in sorted(vars(kind).items()) if hasattr(each, "__code__")]
    options = {name: getattr(filter_, name) for name in type(filter_).model_fields}
    plain = {name: value for name, value in options.items() if isinstance(value, int | float | str)}
    parts = [repr(plain).encode(), *(part for each in methods for part in _instructions(each.__code__))]
    return hashlib.sha256(b"".join(parts)).hexdigest()
