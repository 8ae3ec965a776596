"""One realization of a study, as the recording that its sensors would have made."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mcfilter.engine.chunk import Span, run_pass
from mcfilter.engine.compiled import CompiledCase
from mcfilter.errors import InputError
from mcfilter.model.model import observation_names
from mcfilter.study.overrides import with_shortcuts
from mcfilter.study.plan import StudyLike, expand, single_case


def simulate_recording(
    study: StudyLike,
    *,
    realization: int = 0,
    seed: int | None = None,
    case: str | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """`time`, then a column for each observation, as `run` gives them to the filters. The first row marks the start."""
    if not 0 <= realization < 2**62:
        raise InputError(f"realizations count from 0, so there is no realization {realization}")
    # Every step may become a row, and the limits on stored rows are checked for that.
    outlined = single_case(study, with_shortcuts(overrides, seed=seed), case)
    settings = outlined.settings[0]
    interval = settings.observations.interval if settings.observations.kind == "sampled" else None
    spacing = interval or settings.dt / 4
    outlined.settings[0] = settings.model_copy(
        update={"filters": ["forecast"], "realizations": 1, "record_interval": spacing}
    )
    compiled = CompiledCase(expand(outlined)[0])
    segments, slots = compiled.schedule.segments, compiled.problem.frame["sample"]
    frames = run_pass(compiled, [], Span(realization, realization + 1), kept=1).path_frames[0]
    recorded = segments[segments["record"] >= 0]
    is_observed = recorded["steps"] > 0 if compiled.case.continuous else recorded["sample"] >= 0
    is_observed[0] = False
    kept = is_observed | (np.arange(len(recorded)) == 0)
    values = np.where(is_observed[:, None], frames[:, slots], np.nan)[kept]
    frame = pd.DataFrame(values, columns=observation_names(compiled.case.true_model))
    frame.insert(0, "time", recorded["end"][kept])
    return frame
