"""Inputs that a recording drives. A result folder keeps a plain copy of each, named by its content."""

import hashlib
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from mcfilter.clock.clock import Clock
from mcfilter.errors import InputError, located
from mcfilter.model.derived import Recorded
from mcfilter.notices import reworded
from mcfilter.readers.options import Reading
from mcfilter.readers.reading import Samples, read_samples
from mcfilter.readers.signals import Signal
from mcfilter.study.schema import FileKeys, Input, Settings
from mcfilter.trace.types import Floats

KEPT = "inputs"  # the folder of the copies
_FLAG = re.compile(r"(?<![\w'])--(input \w+=COLUMN|scale COLUMN=FACTOR|[a-z][a-z-]*)")
_STEEP = 1e-6  # of the shortest gap between rows
_SWITCHES = ("degrees", "exact_times", "sort")


def recorded_table(given: Input) -> tuple[str, str] | None:
    """The parameters that hold the times and the values, if `mcfilter fit` gave this input a recording's."""
    found = re.fullmatch(r"interp\(t, (recorded_times\w*), (recorded_\w+)\)", str(given.value))
    return (found[1], found[2]) if found else None


def as_text(recorded: Recorded) -> bytes:
    rows = (
        f"{time!r},{value!r}\n" for time, value in zip(recorded.times.tolist(), recorded.values.tolist(), strict=True)
    )
    return "".join(["time,value\n", *rows]).encode()


def _with_keys_for_flags(name: str, message: str) -> str:
    """The readers advise a recording's flags, and an input's file has keys in their place."""

    def key_for(flag: re.Match[str]) -> str:
        key = flag[1].split()[0].replace("-", "_").replace("input", "column")
        if key not in FileKeys.model_fields:
            return flag[0]
        return f"inputs.{name}.{key}" + (" = true" if key in _SWITCHES else "")

    return _FLAG.sub(key_for, message)


def _is_copy(given: Input) -> bool:
    return Path(str(given.file)).parent == Path(KEPT) and given.column == "value"


def _read(settings: Settings, name: str, given: Input, folder: Path, clock: Clock) -> Samples:
    path = folder / str(given.file)
    column = given.column or name
    options = given.model_dump(include=set(FileKeys.model_fields) - {"column", "scale"}, exclude_none=True)
    options |= {"inputs": {name: column}, "scales": {} if given.scale is None else {column: given.scale}}
    signal = Signal(name, settings.model.units.get(name, ""), name in settings.model.angles)
    if _is_copy(given):  # which is in the model's own terms
        signal = signal._replace(unit="")
        options["exact_times"] = True
        clock = replace(clock, reads_epochs=False)
    with located(str(path)), reworded(lambda message: _with_keys_for_flags(name, message)):
        if not path.is_file():
            raise InputError("there is no such file; a path counts from the study file's folder")
        samples = read_samples(path, Reading.of(options), [], [signal], clock)
        if len(samples.times) < 2:
            raise InputError("it needs two rows or more")
    return samples


def read_input_files(settings: Settings, folder: Path, clock: Clock) -> tuple[dict[str, Samples], Clock]:
    """By input. All share the clock, which takes its origin from the first dated file if it has none."""
    found = {}
    for name, given in (settings.inputs or {}).items():
        if given.file is not None:
            with located(f"inputs.{name}.file"):
                found[name] = _read(settings, name, given, folder, clock)
            if found[name].dates is not None:
                clock = found[name].clock
    return found, clock


def _with_jumps(times: Floats, values: Floats) -> Recorded:
    """Rows at one time are a jump from the first of them to the last, which is drawn as a very steep line."""
    gaps = np.diff(times)
    is_first, is_last = np.append(True, gaps > 0), np.append(gaps > 0, True)
    earlier = np.where(is_last, times, times - _STEEP * gaps[gaps > 0].min(initial=np.ptp(times) or 1.0))
    return Recorded(earlier[is_first | is_last], values[is_first | is_last])


def with_copies(settings: Settings, files: dict[str, Samples]) -> tuple[Settings, dict[str, Recorded]]:
    """The settings, naming the copies in place of the files; and what each copy holds."""
    inputs, copies = dict(settings.inputs or {}), {}
    for name, samples in files.items():
        times, values = samples.times, samples.inputs[:, 0]
        if inputs[name].stepwise and not _is_copy(inputs[name]):  # each row holds until the next
            times, values = np.repeat(times, 2)[1:], np.repeat(values, 2)[:-1]
        recorded = _with_jumps(times, values)
        copy = f"{KEPT}/{hashlib.sha256(as_text(recorded)).hexdigest()[:16]}.csv"
        copies[copy] = recorded
        keys = dict.fromkeys(FileKeys.model_fields) | {"file": copy, "column": "value"}
        inputs[name] = inputs[name].model_copy(update=keys)
    return settings.model_copy(update={"inputs": inputs}) if copies else settings, copies
