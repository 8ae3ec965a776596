"""Fitting a model's parameters to recordings, by maximum likelihood."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from mcfilter.errors import InputError
from mcfilter.fitting.coordinates import at_every_size
from mcfilter.fitting.filter_check import check_filter
from mcfilter.fitting.fitted_study import fitted_study
from mcfilter.fitting.maximum import Maximum, maximize
from mcfilter.fitting.objective import Objective
from mcfilter.fitting.other_maxima import other_maxima_warnings
from mcfilter.fitting.profiles import profile
from mcfilter.fitting.resampling import Resampler
from mcfilter.fitting.shifts import variant
from mcfilter.fitting.step_check import check_step, with_stable_step
from mcfilter.fitting.surface import Likelihood, check_dependence, divergence_at_start, unchecked_likelihood
from mcfilter.model.description import mentioned_names
from mcfilter.notices import collected, notify
from mcfilter.progress import Bar, progress_bar
from mcfilter.readers.table import Recording
from mcfilter.recordings.filtering import filtered_samples
from mcfilter.study.conditioning import needs_roots
from mcfilter.study.plan import Outline, StudyLike
from mcfilter.study.schema import texts_in
from mcfilter.study.source import Study
from mcfilter.trace.types import Floats

_STARTS = 4
_STARTS_FOR_PARTICLES = 2
_MOST_STARTS = 1000
_UNLISTED_KINDS = ("reading", "case", "many-steps", "processor")  # these say how the fit was made, and are only raised


class Fit:
    """The result of `mcfilter.fit`.

    `parameters` has a row for each parameter: its `estimate`, its standard error `se`, and its 95% interval from `low`
    to `high`. `log_likelihood` is the maximum, and `log_likelihood_se` its Monte Carlo error if the filter draws.
    `converged` says whether the search reached a maximum. `warnings` lists the reasons not to trust it.
    """

    def __init__(self, maximum: Maximum) -> None:
        self._maximum = maximum
        self._function = function = maximum.objective.function
        self._values = maximum.values
        self._filtered = [
            filtered_samples(case, samples)
            for case, (_, samples) in zip(maximum.fitted_cases, function._recorded, strict=True)
        ]
        self.parameters = pd.DataFrame({"parameter": function.parameters, **maximum.columns})
        self.log_likelihood = float(maximum.best.log_likelihood)
        self.log_likelihood_se = maximum.noise
        self.converged = bool(maximum.best.is_converged)
        self.warnings: list[str] = []

    @property
    def _dt(self) -> float:
        """The step that was used in the end. Where the recordings' steps differ, it is the shortest."""
        return min(case.settings.dt for case in self._function._cases)

    @property
    def _outlined(self) -> Outline:
        """The study as it was given, with the step that was used."""
        outlined = self._function._outlined
        [settings] = outlined.settings
        if settings.dt == self._dt:
            return outlined
        return replace(outlined, settings=[settings.model_copy(update={"dt": self._dt})])

    @cached_property
    def study(self) -> Study:
        """With the estimates in place, ready for `mcfilter.run`."""
        return fitted_study(self._outlined, self._function._recorded, self._values, self._function._names)

    @cached_property
    def profiles(self) -> pd.DataFrame:
        """For each `parameter` and `value`, the highest `log_likelihood` over the others."""
        frames = []
        for at, name in enumerate(self._function.parameters):
            with np.errstate(all="ignore"):
                values, log_likelihoods = profile(self._maximum, at)
            frames.append(pd.DataFrame({"parameter": name, "value": values, "log_likelihood": log_likelihoods}))
        return pd.concat(frames, ignore_index=True)

    def check(self, count: int) -> pd.DataFrame:
        """Simulate `count` recordings from the fitted model, and fit each from the estimates.

        For each parameter: the `bias` with its standard error, the estimates' standard deviation `sd`, their
        `mean_se`, and the `coverage` of the 95% intervals, in which a missing interval is a miss. Fits that `failed` to
        converge, or whose path was lost, are counted and left out.
        """
        if not (isinstance(count, int | np.integer) and count >= 2):
            raise InputError(f"--check needs 2 recordings or more, not {count!r}")
        truth = self._maximum.estimates
        fitted = [[columns[name] for name in ("estimate", "se", "low", "high")] for columns in self._refits(count)]
        estimates, errors, lows, highs = map(pd.DataFrame, np.reshape(fitted, (-1, 4, len(truth))).swapaxes(0, 1))
        coverage = ((lows <= truth) & (truth <= highs)).mean()
        return pd.DataFrame(
            {
                "parameter": self._function.parameters,
                "truth": truth,
                "bias": estimates.mean() - truth,
                "bias_se": estimates.sem(),
                "sd": estimates.std(),
                "mean_se": errors.mean(),
                "coverage": coverage,
                "coverage_se": np.sqrt(coverage * (1 - coverage) / len(fitted)),
                "failed": count - len(fitted),
            }
        )

    def _refits(self, count: int) -> list[dict[str, Floats]]:
        """The columns of each fit to a simulated recording that has converged."""
        copy = variant(self._maximum.objective, self._function._cases)  # whose samples may be overwritten
        terms = copy.function._terms
        resamplers = [Resampler(term, case) for term, case in zip(terms, self._maximum.fitted_cases, strict=True)]
        refits = []
        with progress_bar() as bar, np.errstate(all="ignore"):
            bar.begin("Checking", total=count)
            for number in range(count):
                bar.advance(1, "Checking")
                try:
                    for at, (term, resampler) in enumerate(zip(terms, resamplers, strict=True)):
                        sensors = term.timeline.present.shape[1]
                        term.timeline.frames[:, :sensors] = resampler.samples(f"check {number} {at}")
                except ValueError:
                    continue
                refit = maximize(copy, [self._maximum.best.point])
                if refit.best.is_converged:
                    refits.append(refit.columns)
        return refits

    def __repr__(self) -> str:
        summary = f"log-likelihood {self.log_likelihood:.10g}"
        if self.log_likelihood_se:
            summary += f" +/- {self.log_likelihood_se:.2g} (Monte Carlo)"
        if self._dt != self._function._outlined.settings[0].dt:
            summary += f" with dt = {self._dt:g}"
        summary += "; converged" if self.converged else "; NOT converged"
        return f"{self.parameters.to_string(index=False, float_format='{:.6g}'.format, na_rep='none')}\n{summary}"


def _usable_start(objective: Objective, may_refine: bool) -> tuple[Objective, Floats]:
    """The study's values as a point. If the filter diverges there, the step or else one value's size is changed."""
    function = objective.function
    if (is_faulty := objective.is_positive & (function.start <= 0)).any():
        at = int(is_faulty.argmax())
        name = function.parameters[at]
        raise InputError(f"{name} is to be positive, but starts at {function.start[at]:g}; give it a value above 0")
    start = objective.coordinates.point(function.start)
    if math.isfinite(objective.at(start)):
        return objective, start

    stable = with_stable_step(objective, start)
    if stable and may_refine:
        return stable, start
    if stable:
        dt = stable.function._cases[0].settings.dt
        raise divergence_at_start(function, f"It does not with dt = {dt:g}, so shorten the step, or start elsewhere")
    points = np.vstack([at_every_size(start, at, start[at], objective.is_positive[at]) for at in range(len(start))])
    found = objective(points)
    if found.max() == -math.inf:
        raise divergence_at_start(function)
    return objective, points[found.argmax()]


def _warn_of_slow_inputs(function: Likelihood) -> None:
    """The filters take an input's noise as white, which has its effect only over whole intervals of the input."""
    for case, samples in function._recorded:
        sensed_rows = (~np.isnan(samples.values).all(axis=1)).sum()
        for name, given, has_value in zip(case.model.inputs, case.inputs, samples.has_input.T, strict=True):
            is_fitted = mentioned_names(*texts_in(given.noise)) & set(function._names.values())
            if is_fitted and sensed_rows > 1.5 * has_value.sum():
                message = f"the sensors have more samples than the input {name}, whose one error lasts through several"
                notify(
                    "slow-input",
                    f"{message}, so the estimate of its noise is too low. Fit only the rows that have {name}",
                )


def _checked_fit(objective: Objective, starts: int | None, bar: Bar) -> Fit:
    """Searches for the maximum, checks it, and raises the warnings."""
    may_refine = "dt" not in objective.function._outlined.settings[0].model_fields_set
    objective, start = _usable_start(objective, may_refine)
    check_dependence(objective.function, objective.coordinates.values(start))

    starts = starts or (_STARTS_FOR_PARTICLES if objective.has_particles else _STARTS)
    bar.begin("Fitting", total=starts + 1)
    maximum = maximize(objective, [start], starts - 1, lambda: bar.advance(1, "Fitting"))
    # Whether the filter holds a square root of its covariance was decided at the start, which may have been far off.
    cases = zip(maximum.fitted_cases, objective.function._cases, strict=True)
    if any(needs_roots(fitted) and not needs_roots(given) for fitted, given in cases):
        maximum = maximize(variant(objective, maximum.fitted_cases), [start, maximum.best.point], starts - 1)

    bar.begin("Checking the fit")
    maximum, halved, step_warnings = check_step(maximum, start, may_refine)
    for warning in (*step_warnings, *maximum.warnings, *other_maxima_warnings(maximum, halved), *check_filter(maximum)):
        notify(warning.kind, warning.message)

    _warn_of_slow_inputs(maximum.objective.function)
    result = Fit(maximum)
    for number, filtered in enumerate(result._filtered, 1):
        place = f"recording {number}: " if len(result._filtered) > 1 else ""
        for notice in filtered.notices:
            notify(notice.kind, place + notice.message, notice.case, notice.filter)
    return result


def fit(
    study: StudyLike,
    recording: Recording | Sequence[Recording],
    free: Sequence[str] = (),
    positive: Sequence[str] = (),
    filter: str | None = None,
    *,
    starts: int | None = None,
    case: str | None = None,
    overrides: Mapping[str, object] | None = None,
    uncompiled: bool = False,
    **reading: object,
) -> Fit:
    """Estimate parameters of a study's model by maximum likelihood.

    `recording` is a DataFrame or a path, or a list of them that share the parameters. `free` names the parameters that
    may take any value, and `positive` those that must stay above 0. Each starts from its value in the study. `filter`
    is the spec of the filter whose likelihood is maximized. `starts` is the number of starting points, the study's
    included: by default 4, or 2 for particles. `case` chooses one of the study's cases, `overrides` changes its keys,
    and `uncompiled` runs the filter as plain NumPy. Further keywords say how to read the recordings, as for
    `filter_recording`.

    The estimates are tried at half the integration step. If they move and the study gives no `dt`, the fit is redone
    with a shorter step, which `Fit.study` then holds. If the study gives one, a warning names a step that works.
    """
    free = [free] if isinstance(free, str) else list(free)
    positive = [positive] if isinstance(positive, str) else list(positive)
    if starts is not None and not (isinstance(starts, int | np.integer) and 1 <= starts <= _MOST_STARTS):
        raise InputError(f"starts must be a whole number from 1 to {_MOST_STARTS}, not {starts!r}")
    with collected() as notices, progress_bar() as bar, np.errstate(all="ignore"):
        bar.begin("Compiling")
        function = unchecked_likelihood(study, recording, free + positive, filter, case, overrides, uncompiled, reading)
        is_positive = np.arange(len(function.start)) >= len(free)
        result = _checked_fit(Objective(function, is_positive), starts, bar)
    result.warnings = list(dict.fromkeys(notice.message for notice in notices if notice.kind not in _UNLISTED_KINDS))
    return result
