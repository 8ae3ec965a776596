"""Refusing a case that is too large: in steps, in stored rows, or for the memory of this computer."""

import math
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from mcfilter.blocks.interface import MAX_COVARIANCE_STATES, Filter
from mcfilter.errors import InputError
from mcfilter.model.description import sensor_count
from mcfilter.study.case import Case

MAX_STEPS = 100_000_000
MAX_SAMPLES = 10_000_000
MAX_REALIZATION_ROWS = 50_000_000
MAX_SERIES_ROWS = 2_000_000
MAX_PATH_ROWS = 10_000_000
MAX_STUDY_ROWS = 2_000_000_000
_SIDE_BY_SIDE = 32  # realizations
_WORKING_COPIES = 48  # of a belief, as four lanes of a dozen temporaries


def _counts(case: Case) -> tuple[float, float]:
    intervals = {*case.sensor_intervals, *filter(None, case.input_intervals)}
    samples = case.settings.duration / min(intervals, default=math.inf)
    return max(case.settings.duration / case.settings.dt, samples), samples


def stored_rows(case: Case) -> int:
    """How many a simulation stores, once they are known to be within the limits."""
    settings, (steps, samples) = case.settings, _counts(case)
    _within(steps * case.truth.substeps, MAX_STEPS, "steps", "raise dt or shorten the duration")
    _within(
        samples, MAX_SAMPLES, "samples", "raise the interval of the observations or inputs, or shorten the duration"
    )
    series = len(case.filters) * len(case.model.states)
    series_rows = series * (math.ceil(min(steps, settings.duration / case.record_interval)) + 1)
    path_rows = series_rows * min(settings.keep_paths, settings.realizations)
    _within(series * settings.realizations, MAX_REALIZATION_ROWS, "rows of realizations", "lower realizations")
    _within(series_rows, MAX_SERIES_ROWS, "rows of timeseries", "raise record_interval")
    _within(path_rows, MAX_PATH_ROWS, "rows of paths", "lower keep_paths or raise record_interval")
    return series * settings.realizations + series_rows + path_rows


def check_study_rows(rows: int) -> None:
    _within(rows, MAX_STUDY_ROWS, "stored rows in all", "lower realizations, or split the sweep")


def _within(count: float, limit: int, what: str, fix: str) -> None:
    if count > limit:
        shown = f"{count:,.0f}" if count < 1e15 else "over 10^15"
        raise InputError(f"this needs {shown} {what}, and the limit is {limit:,}; {fix}")


@cache
def _physical_memory() -> float:
    """In bytes: the computer's, or a container's share of it."""
    import psutil

    limits = [psutil.virtual_memory().total]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def _room_within_process_limits() -> float:
    """In bytes: what `ulimit -v` and `ulimit -d` leave, beside what this process has already mapped."""
    if sys.platform == "win32":
        return math.inf
    import resource

    import psutil

    room = math.inf
    for kind, usage in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            room = min(room, limit - getattr(psutil.Process().memory_info(), usage, 0))
    return max(room, 0)


def memory_here() -> float:
    """The bytes that this process may use."""
    return min(_physical_memory(), _room_within_process_limits())


def bytes_for_a_thread(case: Case, filter_: Filter, is_simulated: bool = True) -> float:
    """An estimate, from the few arrays that can be large."""
    states, sensors, traits = len(case.model.states), sensor_count(case.model), filter_.traits()
    if members := traits.members:
        lanes = members * (states + 4) * _SIDE_BY_SIDE
        return 8 * (lanes + _WORKING_COPIES * (members * max(states, sensors) + min(members, sensors) ** 2))
    if filter_.ensemble_size:
        each = states + 6 + states**2 * (traits.gaussians > 1)
        return 8 * filter_.ensemble_size * each * (min(_SIDE_BY_SIDE, case.settings.realizations) + 8)
    belief, passes = states**2 * traits.gaussians, traits.smoother_passes
    history = bool(passes) * is_simulated * _counts(case)[0] * (states**2 + states) * (2 + 2 * (passes > 1))
    return 8 * (_SIDE_BY_SIDE * (belief + history) + _WORKING_COPIES * max(belief, sensors**2))


def bytes_with_the_cloud(case: Case) -> float:
    """The floor's cloud runs beside all the filters at once."""
    if (optimum := case.settings.optimum) is None or len(case.true_model.states) > MAX_COVARIANCE_STATES:
        return 0.0
    each = 6 + len(case.true_model.states) + sensor_count(case.model)
    clouds = min(_SIDE_BY_SIDE, optimum.realizations, case.settings.realizations) + 8
    beside = (bytes_for_a_thread(case, own) for own in case.filters.values() if not own.traits().smoother_passes)
    return 8 * optimum.particles * each * clouds + sum(beside)


def check_cloud_memory(case: Case) -> None:
    _within(bytes_with_the_cloud(case), int(memory_here()), "bytes of memory for the floor", "lower optimum.particles")


def check_memory(case: Case, filter_: Filter, is_simulated: bool) -> None:
    if (needed := bytes_for_a_thread(case, filter_, is_simulated)) > memory_here():
        fix = (
            "raise dt or shorten the duration"
            if bool(filter_.traits().smoother_passes)
            else "make the filter or the model smaller"
        )
        raise InputError(
            f"it needs {needed / 1e9:,.1f} GB of memory, and there is {memory_here() / 1e9:,.1f} GB; {fix}"
        )
