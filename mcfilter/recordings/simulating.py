"""One realization of a study, as the recording that its sensors would have made."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mcfilter.checks.table import consult_on_truth
from mcfilter.engine.compiled import CompiledCase
from mcfilter.engine.passes import Span, run_pass
from mcfilter.errors import InputError
from mcfilter.kernels.records import INPUTS_ALONE
from mcfilter.model.description import observation_names
from mcfilter.notices import notify, reworded
from mcfilter.study.limits import MAX_STEPS
from mcfilter.study.overrides import with_shortcuts
from mcfilter.study.plan import StudyLike, single_case, without_filters


def simulate_recording(
    study: StudyLike,
    *,
    realization: int = 0,
    seed: int | None = None,
    case: str | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """`time`, and each observation and input as `run` gives it to the filters. The first row marks the start."""
    if not 0 <= realization < 2**62:
        raise InputError(f"realizations count from 0, so there is no realization {realization}")
    outlined = single_case(study, with_shortcuts(overrides, seed=seed), case)
    [settings] = outlined.settings
    given = [
        settings.observations.interval,
        *(each.interval for each in (settings.inputs or {}).values() if each.interval),
    ]
    # Where the rows are not evenly spaced, every step is recorded.
    is_even = settings.observations.kind == "sampled" and len(given) == 1 and isinstance(given[0], float)
    spacing = given[0] if is_even else settings.duration / (4 * MAX_STEPS)
    with reworded(lambda message: message.replace("raise record_interval", "shorten the duration")):
        own = without_filters(outlined, record_interval=spacing)
    compiled = CompiledCase(own, truth_only=True)
    consult_on_truth(own)
    chunk, segments = run_pass(compiled, [], Span(realization, realization + 1), kept=1), compiled.schedule.segments
    if chunk.lost.any():
        notify("lost-truth", "this realization's truth is lost: it, or a sensor of it, is not finite")
    [frames], recorded, slots = chunk.path_frames, segments[segments["record"] >= 0], compiled.problem.frame
    is_start, is_sampled = recorded["record"] == 0, recorded["steps"] > 0 if own.continuous else recorded["sample"] >= 0
    is_present = (frames[:, slots["present"]] > 0 if slots["present"] else True) & (is_sampled & ~is_start)[:, None]
    inputs, since = frames[:, slots["inputs"]], (recorded["end"] - own.start)[:, None]
    if own.input_intervals:
        intervals = np.array(own.input_intervals)
        with np.errstate(all="ignore"):
            inputs[abs(since - np.rint(since / intervals) * intervals) > compiled.schedule.tolerance] = np.nan
    columns = np.column_stack([recorded["end"], np.where(is_present, frames[:, slots["sample"]], np.nan), inputs])
    kept = is_start | is_sampled | (recorded["sample"] == INPUTS_ALONE)
    return pd.DataFrame(columns[kept], columns=["time", *observation_names(own.model), *own.model.inputs])
