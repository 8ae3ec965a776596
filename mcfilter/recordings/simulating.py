"""One realization of a study, as the recording that its sensors would have made."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mcfilter.engine.compiled import CompiledCase
from mcfilter.engine.feeding import observations_in
from mcfilter.engine.passes import Span, every_step
from mcfilter.errors import InputError
from mcfilter.kernels.records import INPUTS_ALONE
from mcfilter.model.description import observation_names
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
    compiled = CompiledCase(without_filters(outlined, record_interval=outlined.settings[0].duration), truth_only=True)
    frames, _, is_lost = every_step(compiled, Span(realization, realization + 1))
    if is_lost.any():
        warnings.warn("this realization's truth is lost: it, or a sensor of it, is not finite", stacklevel=2)
    own, steps, segments = compiled.case, compiled.steps, compiled.schedule.segments
    is_read = steps.is_sampled.copy()
    is_read[[0, *np.cumsum(segments["steps"])[segments["sample"] == INPUTS_ALONE]]] = True
    inputs, since = frames[0][:, compiled.problem.frame["inputs"]], (steps.times - own.start)[:, None]
    if own.input_intervals:
        intervals = np.array(own.input_intervals)
        with np.errstate(all="ignore"):
            inputs[abs(since - np.rint(since / intervals) * intervals) > compiled.schedule.tolerance] = np.nan
    columns = np.column_stack([steps.times, observations_in(compiled, frames)[0], inputs])
    return pd.DataFrame(columns[is_read], columns=["time", *observation_names(own.model), *own.model.inputs])
