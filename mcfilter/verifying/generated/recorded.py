"""The oracles for a study's recording: taken whole, with empty cells and a forecast, live, and through `likelihood`."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.stats import norm

from mcfilter.fitting.surface import likelihood
from mcfilter.readers.options import Reading
from mcfilter.recordings.filtering import estimates, filter_samples
from mcfilter.recordings.live import Live, online
from mcfilter.study.source import Keys, Study
from mcfilter.verifying.generated.filter_specs import Spec
from mcfilter.verifying.generated.plain.problem import Problem
from mcfilter.verifying.generated.plain.simulator import Realization
from mcfilter.verifying.generated.trial import Trial, hold, plain_track

_FORECAST_STEPS = 3
_NO_SAMPLE = -99.0  # in place of NaN, which equals nothing


def _prolonged(problem: Problem, data: Realization, steps: int) -> tuple[Problem, Realization]:
    """With further steps, which have no sample and keep each input at its last value."""
    last_reading = data.inputs[problem.steps - problem.steps % problem.steps_per_reading]
    level = np.tile(last_reading, (steps, 1))
    longer = data._replace(
        samples=np.pad(data.samples, ((0, steps), (0, 0)), constant_values=np.nan),
        inputs=np.vstack([data.inputs, level]),
        inputs_before=np.vstack([data.inputs_before, level]),
    )
    return replace(problem, steps=problem.steps + steps), longer


def _with_empty_cells(trial: Trial) -> tuple[pd.DataFrame, Realization]:
    """The second row and the first sample are kept, so that there is something to filter."""
    frame = trial.recording
    data = trial.data[0]
    steps = trial.steps_at(frame.time)
    is_empty = np.random.default_rng(trial.drawn.seed).random(data.samples.shape) < 0.3
    is_empty[steps[1]] = False
    is_empty[np.argmax(~np.isnan(data.samples).all(axis=1))] = False
    sensors = frame.columns[1 : 1 + is_empty.shape[1]]
    holed = frame.copy()
    holed[sensors] = frame[sensors].mask(is_empty[steps])
    return holed, data._replace(samples=np.where(is_empty, np.nan, data.samples))


def _hold_whole(trial: Trial) -> None:
    steps = trial.steps_at(trial.recording.time)
    states = len(trial.problem.states)
    for spec in trial.drawn.specs:
        paths = trial.rows("paths", filter=spec.text).query("realization == 0")
        paths = paths[np.tile(np.isin(trial.recorded, steps), states)]
        rows = trial.states_of(trial.filtered, spec)[np.tile(np.isin(steps, trial.recorded), states)]
        trial.hold_paths(f"recording, {spec.text}", rows, paths.estimate, paths.variance)
        found = trial.filtered.attrs["log_likelihood"][spec.text]
        hold(f"recording, {spec.text}, log-likelihood", found, trial.plain(spec).log_likelihood)


def recording(trial: Trial) -> bool:
    """A realization's recording gives its paths. With some cells empty and a forecast, it gives the plain filters'
    estimates, normalized innovations and log-likelihood.
    """
    if not trial.fits_a_recording:
        return False
    _hold_whole(trial)
    holed, data = _with_empty_cells(trial)
    # A forecast takes whole steps of dt. The plain filters have no rule for an input's noise past its last sample.
    problem = replace(trial.problem, stated_dt=trial.problem.dt)
    ahead = 0 if problem.has_noisy_inputs else _FORECAST_STEPS
    study = Study(**trial.keys | {"dt": problem.dt})
    filtered = filter_samples(study, holed, None, {}, Reading(), forecast=ahead * problem.dt or None)
    frame = estimates(filtered)
    steps = np.append(trial.steps_at(holed.time), problem.steps + 1 + np.arange(ahead))
    problem, data = _prolonged(problem, data, ahead)
    for spec, found in zip(trial.drawn.specs, filtered.tracks, strict=True):
        what = f"empty cells and a forecast, {spec.text}"
        track = plain_track(problem, spec, data)
        trial.hold_track(what, trial.states_of(frame, spec), track, steps)
        hold(f"{what}, log-likelihood", frame.attrs["log_likelihood"][spec.text], track.log_likelihood)
        hold(f"{what}, innovations", *np.nan_to_num([found.innovations, track.innovations[steps]], nan=_NO_SAMPLE))
    return True


def intervals(trial: Trial) -> bool:
    """An estimated parameter ends a recording with the central 95% of the plain filter's Gaussian."""
    if not (trial.fits_a_recording and trial.problem.estimated):
        return False
    for spec in trial.drawn.specs:
        track = trial.plain(spec)
        for name, found in trial.filtered.attrs["parameters"][spec.text].items():
            if "particles" in spec.options and np.isnan(found["low"]):
                continue  # particles that have collapsed give no interval
            state = trial.problem.states.index(name)
            deviation = np.sqrt(track.covariances[-1, state, state])
            expected = track.means[-1, state] + deviation * np.array([norm.ppf(0.025), 0.0, norm.ppf(0.975)])
            hold(f"{spec.text}, interval of {name}", [found["low"], found["estimate"], found["high"]], expected)
    return True


def can_go_live(trial: Trial, spec: Spec) -> bool:
    """A live filter cannot look ahead, as a smoother does, and as interpolating an input across rows does."""
    problem = trial.problem
    looks_ahead = spec.options.get("smooth") or (problem.input_every and not problem.is_held)
    return trial.fits_a_recording and not looks_ahead


def hold_live(trial: Trial, what: str, keys: Keys, times: list[float] | list[pd.Timestamp]) -> Live:
    """The first filter, given the recording's rows at these times, equals that filter on the whole recording."""
    problem = trial.problem
    spec = trial.drawn.specs[0]
    live = online(Study(**keys), spec.text)
    samples, inputs = np.hsplit(trial.recording.to_numpy()[:, 1:], [len(problem.equations.sensors)])
    found = [
        live.step(time, sample, reading if problem.inputs else None)
        for time, sample, reading in zip(times, samples, inputs, strict=True)
    ]
    whole = trial.states_of(trial.filtered, spec)
    hold(f"{what}, variances", np.transpose([estimate.covariance.diagonal() for estimate in found]), whole.variance)
    means = whole.estimate.to_numpy().reshape(len(problem.states), -1).T
    trial.hold_means(f"{what}, means", np.array([estimate.mean for estimate in found]), means)
    hold(f"{what}, log-likelihood", live.log_likelihood, trial.filtered.attrs["log_likelihood"][spec.text])
    return live


def _hold_live_forecast(trial: Trial, live: Live) -> None:
    problem, data = _prolonged(trial.problem, trial.data[0], _FORECAST_STEPS)
    track = plain_track(problem, trial.drawn.specs[0], data)
    found = live.forecast(problem.time(problem.steps))
    trial.hold_means("live forecast, mean", found.mean[None], track.means[-1:])
    hold("live forecast, variances", found.covariance.diagonal(), track.covariances[-1].diagonal())


def _hold_likelihood(trial: Trial, spec: Spec) -> None:
    """The study starts at another value of the parameter."""
    problem = trial.problem
    free = [name for name in ("a", "b", "q") if name in problem.parameters and name not in problem.estimated]
    free = [name for name in free if not (problem.modes and name in problem.modes.parameters)]
    free = [name for name in free if not any(name in event.set for event in problem.events)]
    if free:
        study = Study(**trial.keys | {"parameters": trial.keys["parameters"] | {free[0]: 0.3}})
        function = likelihood(study, trial.recording, free[:1], spec.text)
        found = function([problem.parameters[free[0]]])
        hold(f"likelihood, {spec.text}", found, trial.filtered.attrs["log_likelihood"][spec.text])


def step_by_step(trial: Trial) -> bool:
    """A recording gives the same whether it is taken whole, live, or through `likelihood`."""
    if not trial.fits_a_recording:
        return False
    spec = trial.drawn.specs[0]
    if can_go_live(trial, spec):
        live = hold_live(trial, "live", trial.keys, trial.recording.time.tolist())
        if trial.problem.inputs and not trial.problem.has_noisy_inputs:
            _hold_live_forecast(trial, live)
    # `likelihood` makes one pass forwards, where an iterated smoother makes several.
    if not (spec.options.get("smooth") and "iterations" in spec.options):
        _hold_likelihood(trial, spec)
    return True
