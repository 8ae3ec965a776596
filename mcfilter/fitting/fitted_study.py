"""The study that a fit leaves: its model at the estimates, and from the recording whatever a simulation lacks."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mcfilter.model.description import diffusion_fields
from mcfilter.model.symbols import names_in
from mcfilter.readers.reading import Samples
from mcfilter.study.case import Case
from mcfilter.study.overrides import assign
from mcfilter.study.plan import Outline
from mcfilter.study.source import Keys, Study


def _without_blanks(keys: Keys) -> Keys:
    own = {
        key: _without_blanks(value) if isinstance(value, dict) and key != "parameters" else value
        for key, value in keys.items()
    }
    return {key: value for key, value in own.items() if value not in ([], {}) or key == "optimum"}


def _drive_by_the_recording(keys: Keys, case: Case, samples: Samples, folder: Path) -> bool:
    """An input that has no value gets the recorded one, as a table. Returns whether any did."""
    is_driven, (times, firsts) = False, np.unique(samples.times, return_index=True)
    for name, given, values in zip(case.model.inputs, case.inputs, samples.inputs.T, strict=True):
        own = keys.setdefault("inputs", {}).setdefault(name, {})
        if given.file is not None:
            own["file"] = str((folder / given.file).absolute())
        elif given.value is None and len(times) > 1:
            own["value"], is_driven = f"interp(t, recorded_times, recorded_{name})", True
            keys["parameters"] |= {"recorded_times": times.tolist(), f"recorded_{name}": values[firsts].tolist()}
    return is_driven


def fitted_study(
    outlined: Outline, case: Case, samples: Samples, values: Mapping[str, float], names: Mapping[str, str]
) -> Study:
    """`names` maps each freed key to its name in the model."""
    [settings], model = outlined.settings, case.model
    keys = settings.model_dump(exclude_none=True, exclude={"name", "benchmark", "sweep"})
    keys["parameters"] |= {name: own for name, own in case.swept.items() if "." not in name} | dict(values)
    for key in (key for key in names if key.startswith("initial.")):
        assign(keys, key, keys["parameters"].pop(names[key]))
    gaps, dt = np.diff(np.unique(samples.times)), settings.dt
    if not case.continuous and settings.observations.interval is None:
        keys["observations"]["interval"] = float(f"{np.median(gaps):.12g}") if len(gaps) else dt
    if "duration" not in settings.model_fields_set and (span := samples.times[-1] - case.start) >= np.max(
        keys["observations"].get("interval", dt)
    ):
        keys["duration"] = float(f"{span:.14g}")
    is_timed = case.event_times or "t" in names_in(
        model.motion, model.sensors, *model.sensor_noise, *diffusion_fields(model)
    )
    if (_drive_by_the_recording(keys, case, samples, Path(outlined.origin).parent) or is_timed) and case.start:
        keys["start"] = float(case.start)
    return Study(**_without_blanks(keys))
