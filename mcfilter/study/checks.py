"""Refusing a case whose keys do not fit together, or whose numbers or size cannot work."""

import math
import warnings
from collections.abc import Iterable

import numpy as np

from mcfilter.errors import InputError, located, unknown
from mcfilter.model.equations import Equations
from mcfilter.model.model import Model, used_parameters
from mcfilter.study.case import Case
from mcfilter.study.schema import Settings

MAX_STEPS = 100_000_000
MAX_SAMPLES = 10_000_000
MAX_REALIZATION_ROWS = 50_000_000
MAX_SERIES_ROWS = 2_000_000
MAX_PATH_ROWS = 10_000_000
MAX_STUDY_ROWS = 2_000_000_000


def check_names(settings: Settings, model: Model) -> None:
    """Every key that names a state or a parameter, and the prior's shape."""
    references: list[tuple[str, Iterable[str], str]] = [
        (key, getattr(settings, key), "parameter") for key in ("parameters", "sweep", "estimate")
    ]
    for index, event in enumerate(settings.events):
        references += [(f"events.{index}.add", event.add, "state"), (f"events.{index}.set", event.set, "parameter")]
        if not (event.add or event.set):
            raise InputError(f"events.{index} does nothing; give it add or set")
        if event.known and (both := sorted(set(event.set) & set(settings.estimate))):
            raise InputError(f"events.{index} tells the filters {both[0]!r}, which they estimate; use known = false")
    references += [("published.max_error", figure.max_error, "state") for figure in settings.published]
    for key, names, kind in references:
        known = model.states if kind == "state" else used_parameters(model)
        for name in names:
            if name not in known:
                with located(f"{key} names something that the model does not use"):
                    raise unknown(kind, name, known)
    for name, values in settings.sweep.items():
        if len(set(values)) < len(values):
            raise InputError(f"sweep.{name} holds a value twice: {values}")
    if settings.observations.interval and settings.observations.kind == "continuous":
        warnings.warn('observations.interval is ignored unless observations.kind = "sampled"', stacklevel=2)
    _check_prior(settings, model)


def _check_prior(settings: Settings, model: Model) -> None:
    size, initial = len(model.states), settings.initial
    if len(initial.mean) != size:
        raise InputError(f"initial.mean needs {size} numbers, one for each of {model.states}, not {len(initial.mean)}")
    if [len(row) for row in initial.covariance] != [size] * size:
        raise InputError(f"initial.covariance must be a {size} by {size} matrix, not {initial.covariance}")
    covariance = np.array(initial.covariance)
    for state, variance in zip(model.states, covariance.diagonal(), strict=True):
        if variance < 0:
            raise InputError(f"initial.covariance gives {state} the negative variance {variance:g}")
    if not np.allclose(covariance, covariance.T, rtol=1e-12, atol=0):
        raise InputError(f"initial.covariance must be symmetric, not {initial.covariance}")
    if _lowest_eigenvalue(covariance) < -1e-12 or covariance[covariance.diagonal() == 0].any():
        raise InputError(
            "initial.covariance is indefinite; it must be positive semidefinite, so shrink its covariances"
        )


def _lowest_eigenvalue(covariance: np.ndarray) -> float:
    """Of the correlation matrix, so that units do not matter."""
    scale = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1.0))
    return float(np.linalg.eigvalsh(covariance / np.outer(scale, scale))[0])


def check_numbers(case: Case) -> None:
    """The model must be finite at the prior mean, with positive observation noise, in every epoch."""
    own = len(case.true_model.states)
    views = [(case.true_model, case.prior.mean[:own], False)]
    if case.settings.estimate or not all(event.known for event in case.settings.events):
        views.append((case.model, case.prior.mean, True))
    for model, mean, known_only in views:
        for time, epoch in zip([case.start, *case.event_times], case.epochs(known_only=known_only), strict=True):
            equations = Equations(model, epoch.parameters)
            equations.check_finite(mean, time, 0, "the prior mean")
            noise = equations.value(model.observation_noise, mean, time).astype(float)
            if _lowest_eigenvalue(noise) <= 1e-13:
                raise InputError(
                    f"observation_noise {model.observation_noise.tolist()} comes to {noise.tolist()}; "
                    "a variance must be positive, and a matrix positive definite"
                )
            if case.continuous and any(noise[i, i] / case.settings.dt > 1 for i in model.observed_angles):
                raise InputError(
                    "observed_angles would wrap pure noise: over one step a continuous observation's noise is above "
                    '1 rad. Use observations.kind = "sampled", or drop observed_angles'
                )


def check_simulation(case: Case) -> int:
    """What a simulation needs beyond a recording. Returns the number of rows that the case will store."""
    settings = case.settings
    if not case.continuous and settings.observations.interval is None:
        raise InputError("observations.interval is missing; sampled observations need the time between them")
    if not case.continuous and case.sample_interval > settings.duration:
        raise InputError("observations.interval is longer than the duration, so nothing would be observed")
    if abs(case.start) > 1e10 * min(settings.dt, settings.duration):
        raise InputError(f"start = {case.start:g} is too far from zero for steps of {settings.dt:g}; move it nearer")
    for time in case.event_times:
        if time < case.start:
            raise InputError(f"an event's time, {time:g}, is before the start at {case.start:g}")
        if time > case.start + settings.duration:
            warnings.warn(f"the event at time {time:g} comes after the end, and so never happens", stacklevel=2)
    samples = 0 if case.continuous else settings.duration / case.sample_interval
    steps = max(settings.duration / settings.dt, samples)
    _within(steps, MAX_STEPS, "steps", "raise dt or shorten the duration")
    _within(samples, MAX_SAMPLES, "samples", "raise observations.interval or shorten the duration")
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
