"""Inputs that a recording drives. A result folder keeps a plain copy of each, named by its content."""

import hashlib
from pathlib import Path

from mcfilter.errors import InputError, located
from mcfilter.model.derived import Recorded
from mcfilter.notices import notify
from mcfilter.readers.options import Reading
from mcfilter.readers.reading import read_samples
from mcfilter.readers.signals import Signal
from mcfilter.study.schema import Input, Settings

KEPT = "inputs"  # the folder of the copies


def as_text(recorded: Recorded) -> bytes:
    rows = (
        f"{time!r},{value!r}\n" for time, value in zip(recorded.times.tolist(), recorded.values.tolist(), strict=True)
    )
    return "".join(["time,value\n", *rows]).encode()


def _read(settings: Settings, name: str, given: Input, folder: Path) -> Recorded:
    path, is_copy = folder / str(given.file), Path(str(given.file)).parent == Path(KEPT) and given.column == "value"
    signal = Signal(name, "" if is_copy else settings.model.units.get(name, ""), name in settings.model.angles)
    reading = Reading(time=given.time, inputs={name: given.column or name}, exact_times=is_copy)
    with located(str(path)):
        if not path.is_file():
            raise InputError("there is no such file; a path counts from the study file's folder")
        samples = read_samples(path, reading, [], [signal])
        if len(samples.times) < 2:
            raise InputError("it needs two rows or more")
    start, first, last = settings.start or 0.0, *samples.times[[0, -1]]
    if first > start + settings.dt or last < start + settings.duration - 1.5 * settings.dt:
        message = (
            f"the file of the input {name} runs from time {first:g} to {last:g}, and the study from {start:g} to "
            f"{start + settings.duration:g}. Beyond its ends the input is level"
        )
        notify("input", message, settings.name)
    return Recorded(samples.times, samples.inputs[:, 0].copy())


def with_files_read(settings: Settings, folder: Path) -> tuple[Settings, dict[str, Recorded]]:
    """The settings, naming the copies in place of the files; and what each copy holds."""
    inputs, found = dict(settings.inputs or {}), {}
    for name, given in inputs.items():
        if given.file is not None:
            with located(f"inputs.{name}.file"):
                recorded = _read(settings, name, given, folder)
            copy = f"{KEPT}/{hashlib.sha256(as_text(recorded)).hexdigest()[:16]}.csv"
            inputs[name], found[copy] = (
                given.model_copy(update={"file": copy, "column": "value", "time": None}),
                recorded,
            )
    return settings.model_copy(update={"inputs": inputs}) if found else settings, found
