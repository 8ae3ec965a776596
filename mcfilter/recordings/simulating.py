"""One realization of a study, as the recording that its sensors would have made."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mcfilter.engine.compiled import CompiledCase
from mcfilter.engine.passes import Span, run_pass
from mcfilter.errors import InputError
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
    # Every step may become a row, and the limits on stored rows are checked for that.
    outlined = single_case(study, with_shortcuts(overrides, seed=seed), case)
    settings = outlined.settings[0]
    interval = settings.observations.interval if settings.observations.kind == "sampled" else None
    spacing = interval or settings.dt / 4
    compiled = CompiledCase(without_filters(outlined, record_interval=spacing), truth_only=True)
    segments, slots, model = compiled.schedule.segments, compiled.problem.frame, compiled.case.model
    chunk = run_pass(compiled, [], Span(realization, realization + 1), kept=1)
    if chunk.lost.any():
        warnings.warn("this realization's truth is lost: it, or a sensor of it, is not finite", stacklevel=2)
    recorded = segments[segments["record"] >= 0]
    is_observed = recorded["steps"] > 0 if compiled.case.continuous else recorded["sample"] >= 0
    is_observed[0] = False
    kept = is_observed | (np.arange(len(recorded)) == 0)
    values = np.where(is_observed[:, None], chunk.path_frames[0][:, slots["sample"]], np.nan)
    columns = np.column_stack([recorded["end"], values, chunk.path_frames[0][:, slots["inputs"]]])
    return pd.DataFrame(columns[kept], columns=["time", *observation_names(model), *model.inputs])
