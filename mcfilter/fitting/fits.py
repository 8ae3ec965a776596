"""Fitting a model's parameters to recordings, by maximum likelihood."""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from mcfilter.errors import InputError
from mcfilter.fitting.fitted_study import fitted_study
from mcfilter.fitting.maximum import Maximizer, Maximum
from mcfilter.fitting.resampling import Resampler
from mcfilter.fitting.surface import Likelihood, believing, likelihood
from mcfilter.progress import progress_bar
from mcfilter.readers.table import Recording
from mcfilter.recordings.filtering import Filtered, filtered_samples
from mcfilter.study.plan import StudyLike
from mcfilter.study.source import Study

_STARTS, _ROUGH_STARTS = 4, 2


class Fit:
    """Made by `mcfilter.fit`. `warnings` lists the reasons not to trust it."""

    def __init__(self, maximizer: Maximizer, top: Maximum) -> None:
        self._maximizer, self._top, self._function = maximizer, top, maximizer.function
        self.parameters = pd.DataFrame({"parameter": self._function.parameters, **top.columns})
        self.log_likelihood, self.converged = float(top.log_likelihood), bool(top.is_converged)
        self.log_likelihood_se = top.log_likelihood_se  # by Monte Carlo
        self._values = dict(zip(self._function._names.values(), top.columns["estimate"].tolist(), strict=True))
        terms, self.warnings = self._function._terms, list(top.doubts)
        self._filtered: list[Filtered] = []
        for number, term in enumerate(terms, 1):
            self._filtered.append(filtered_samples(believing(term.case, self._values), term.samples))
            self.warnings += (f"recording {number}: " * (len(terms) > 1) + own for own in self._filtered[-1].misfits)

    @cached_property
    def study(self) -> Study:
        """With the estimates in place, ready for `mcfilter.run`."""
        first = min(self._function._terms, key=lambda term: term.case.start)
        values = {**first.case.specs[first.spec].parameters, **self._values}
        return fitted_study(self._function._outlined, first.case, first.samples, values, self._function._names)

    @cached_property
    def profiles(self) -> pd.DataFrame:
        """For each `parameter` and `value`, the highest `log_likelihood` over the others."""
        curves = {name: self._maximizer.profile(self._top, at) for at, name in enumerate(self._function.parameters)}
        frames = (pd.DataFrame({"parameter": name, "value": x, "log_likelihood": y}) for name, (x, y) in curves.items())
        return pd.concat(frames, ignore_index=True)

    def check(self, count: int) -> pd.DataFrame:
        """Simulate so many recordings from the fitted model, and fit each from the estimates.

        For each parameter: the `bias` with its standard error, the estimates' standard deviation `sd`, their
        `mean_se`, and the `coverage` of the 95% intervals, in which a missing interval is a miss. Fits that `failed` to
        converge, or whose path was lost, are counted and left out.
        """
        if not (isinstance(count, int | np.integer) and count >= 2):
            raise InputError(f"--check needs 2 recordings or more, not {count!r}")
        function, truth = self._function, self._top.columns["estimate"]
        twin = Likelihood(function._outlined, function._recorded, function._names)
        maximizer, found = Maximizer(twin, self._maximizer.coordinates.is_positive), []
        resamplers = [Resampler(term, believing(term.case, self._values)) for term in twin._terms]
        with progress_bar() as bar, np.errstate(all="ignore"):
            bar.begin("Checking", total=count)
            for number in range(count):
                bar.advance(1, "Checking")
                try:
                    for at, (term, resampler) in enumerate(zip(twin._terms, resamplers, strict=True)):
                        term.timeline.frames[:, : term.timeline.present.shape[1]] = resampler.samples(
                            f"check {number} {at}"
                        )
                except ValueError:
                    continue
                if (top := maximizer.maximum(truth, 1)).is_converged:
                    found.append([top.columns[name] for name in ("estimate", "se", "low", "high")])
        estimates, errors, lows, highs = map(pd.DataFrame, np.reshape(found, (-1, 4, len(truth))).swapaxes(0, 1))
        coverage = ((lows <= truth) & (truth <= highs)).mean()
        columns = {"parameter": function.parameters, "truth": truth, "bias": estimates.mean() - truth}
        columns |= {"bias_se": estimates.sem(), "sd": estimates.std(), "mean_se": errors.mean(), "coverage": coverage}
        columns |= {"coverage_se": np.sqrt(coverage * (1 - coverage) / len(found)), "failed": count - len(found)}
        return pd.DataFrame(columns)

    def __repr__(self) -> str:
        noise = f" +/- {self.log_likelihood_se:.2g} (Monte Carlo)" * bool(self.log_likelihood_se)
        ending = (
            f"log-likelihood {self.log_likelihood:.10g}{noise}; {'converged' if self.converged else 'NOT converged'}"
        )
        return f"{self.parameters.to_string(index=False, float_format='{:.6g}'.format, na_rep='none')}\n{ending}"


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
    """Maximum likelihood over one recording or several, from the parameters' values in the study and from other starts.

    The `positive` ones are searched in their logarithms. Further keywords say how to read the recordings, as for
    `filter_recording`.
    """
    free, positive = ([own] if isinstance(own, str) else list(own) for own in (free, positive))
    if starts is not None and not (isinstance(starts, int | np.integer) and 1 <= starts <= 1000):
        raise InputError(f"starts must be a whole number from 1 to 1000, not {starts!r}")
    with progress_bar() as bar, np.errstate(all="ignore"):
        bar.begin("Compiling")
        options = {"case": case, "overrides": overrides, "uncompiled": uncompiled, **reading}
        function = likelihood(study, recording, free + positive, filter, **options)  # type: ignore[arg-type]
        is_positive = np.arange(len(function.start)) >= len(free)
        for at in np.flatnonzero(is_positive & (function.start <= 0)):
            name = function.parameters[at]
            raise InputError(f"{name} is to be positive, but starts at {function.start[at]:g}; give it a value above 0")
        maximizer = Maximizer(function, is_positive)
        starts = starts or (_ROUGH_STARTS if maximizer.is_rough else _STARTS)
        bar.begin("Fitting", total=starts + 1)
        result = Fit(maximizer, maximizer.maximum(function.start, starts, lambda: bar.advance(1, "Fitting")))
    for message in result.warnings:
        warnings.warn(message, stacklevel=2)
    return result
