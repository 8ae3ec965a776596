"""Checks of a case, before anything runs."""

import math
from collections.abc import Iterator

import numpy as np
import sympy

from mcfilter.blocks.interface import MAX_COVARIANCE_STATES, Filter
from mcfilter.checks.evidence import Finding
from mcfilter.compiler.cache import lacks_fused_multiply_add
from mcfilter.engine.step_check import inflates_each_step
from mcfilter.errors import listed
from mcfilter.model.dependence import bending_states, noise_states, unobserved_states
from mcfilter.model.derived import input_variance
from mcfilter.model.description import sensor_count
from mcfilter.model.equations import Equations
from mcfilter.model.symbols import CALLS, names_in
from mcfilter.study.case import Case, time_tolerance
from mcfilter.study.conditioning import BEYOND_ROOTS, DOUBTFUL, jacobian_at_prior, sharpness
from mcfilter.study.input_files import recorded_table
from mcfilter.study.priors import variances_of
from mcfilter.trace.types import Floats

_RINGING_STEPS = 10  # that a mode may take to die away under the trapezoidal rule, where it should take one
_MOST_SCANNED = 64  # states


def slow_processor(case: Case) -> Iterator[Finding]:
    if lacks_fused_multiply_add():
        yield Finding(
            "this processor, or Numba's settings for it, lacks fused multiply-add (FMA). The results are the same, but "
            "take 7 to 40 times as long"
        )


def idle_events(case: Case) -> Iterator[Finding]:
    if case.recording is None:
        end = case.start + case.settings.duration
        for time in case.event_times:
            if time > end + time_tolerance(case.settings.dt, end):
                yield Finding(f"the event at time {time:g} comes after the end, and so never happens")
    elif not (case.recording.is_provisional or case.recording.is_later_piece):
        jumps = (event.time for event in case.settings.events if event.known and event.add)
        if early := [time for time in jumps if time < case.start - 2 * time_tolerance(case.settings.dt, time)]:
            others = f", and {len(early) - 1:,} more" if len(early) > 1 else ""
            yield Finding(
                f"the event at time {min(early):.12g}{others} comes before the start at {case.start:.12g}, so what it "
                f"adds is left out. If the prior holds before it, give --set start={min(early):.12g}"
            )


def short_input_files(case: Case) -> Iterator[Finding]:
    dt, end = case.settings.dt, case.start + case.settings.duration
    sources = {name: ("file", times) for name, (times, _) in case.input_files.items()}
    for name, given in zip(case.model.inputs, case.inputs, strict=True):
        if case.recording is None and (table := recorded_table(given)):
            sources[name] = ("recorded table", case.parameters[table[0]])
    for name, (source, times) in sources.items():
        if times[0] > case.start + dt or times[-1] < end - 1.5 * max(dt, *case.input_intervals, 0.0):
            yield Finding(
                f"the {source} of the input {name} runs from time {times[0]:g} to {times[-1]:g}, and the study "
                f"from {case.start:g} to {end:g}. Beyond its ends the input is level"
            )


def inflation(case: Case) -> Iterator[Finding]:
    for spec, filter_ in case.filters.items():
        if inflates_each_step(case, filter_):
            message = (
                f"{case.place}{spec} inflates at every update, and continuous observations have one for each step, so "
                f"its results depend on dt = {case.settings.dt:g}. Sampled observations do not"
            )
            yield Finding(message, spec, "each step")
        if filter_.traits().inflation > 1 and (unseen := unobserved_states(case.model, case.silent)):
            message = (
                f"{case.place}no sensor reaches {listed(unseen)}, so nothing checks the inflation of {spec} there, "
                "and it compounds. Those variances are too large"
            )
            yield Finding(message, spec)


def vague_prior(case: Case) -> Iterator[Finding]:
    """A covariance loses its small variances to rounding where its large ones are too far above them.

    Growth between samples counts only in a linear model, since it is foreseen by linearizing at the prior. Square roots
    and particles bear a far larger ratio. So does a Kalman filter of one state and one sensor, in Joseph's form.
    """
    at_first, after_gaps = sharpness(case)
    ratio = at_first if after_gaps <= DOUBTFUL or bending_states(case.model) else max(at_first, after_gaps)
    for spec, filter_ in case.filters.items():
        is_kalman = filter_.traits().resets_integrals  # which of the other filters only those of Kalman's kind do
        is_scalar = len(case.model.states) == sensor_count(case.model) == 1 and is_kalman
        is_safe = filter_.traits().keeps_roots or is_scalar or filter_.is_optimal or not filter_.is_ranked
        if ratio > (BEYOND_ROOTS if is_safe else DOUBTFUL):
            message = (
                f"{case.place}the prior's variance {'is' if ratio == at_first else 'grows between samples to'} "
                f"{ratio:.0e} times a sensor's, and rounding may spoil {spec}'s results. Narrow the prior"
            )
            yield Finding(message, spec)


def ringing(case: Case) -> Iterator[Finding]:
    """The trapezoidal rule multiplies a mode of rate k by (2 - k dt)/(2 + k dt), which tends to -1 and not to 0."""
    model, dt = case.model, case.settings.dt
    if case.settings.scheme != "implicit" or model.is_discrete or len(model.states) > MAX_COVARIANCE_STATES:
        return
    jacobian = jacobian_at_prior(case, model.motion)
    fastest = -np.linalg.eigvals(jacobian).real.min() if np.isfinite(jacobian).all() else 0.0
    if (steps := fastest * dt / 4) > _RINGING_STEPS:
        yield Finding(
            f'{case.place}the drift has a mode that decays at the rate {fastest:.3g}, which scheme = "implicit" '
            f"does not damp: at dt = {dt:g}, whatever starts in it changes sign at each step for about "
            f"{steps:,.0f} steps, in the truth and the filters. Start on the slow states' own values, or use "
            f"dt = {4 * _RINGING_STEPS / fastest:.3g}"
        )


def unlearnable(case: Case, filter_: Filter) -> list[str]:
    """The estimated parameters, and the states of a noise, that this filter leaves at their prior."""
    if not filter_.is_ranked or filter_.traits().learns_noise:
        return []
    is_uncertain = dict(zip(case.model.states, variances_of(case.prior) > 0, strict=True))
    of_noises = noise_states(case.model, case.silent, is_uncertain)
    unseen = set(unobserved_states(case.model, case.silent)) if case.settings.estimate else set()
    return list(dict.fromkeys([*(name for name in case.settings.estimate if name in unseen), *of_noises]))


def unlearnable_states(case: Case) -> Iterator[Finding]:
    for spec, filter_ in case.filters.items():
        if names := unlearnable(case, filter_):
            message = (
                f"{case.place}{spec} cannot learn {listed(names)}: no sensor's mean depends on "
                f"{'them' if len(names) > 1 else 'it'}, so the estimate is the prior. "
                "The filter particle can learn what enters a noise"
            )
            yield Finding(message, spec)


def no_variance(case: Case) -> Iterator[Finding]:
    if not case.model.laws or all(filter_.is_optimal for filter_ in case.filters.values()):
        return
    for at, (kind, shape, _) in enumerate(zip(*case.model.laws, strict=True)):
        if kind == "student":
            epochs = map(case.equations, range(1 + len(case.event_times)))
            if (dof := min(each.numbers((shape,), case.prior.mean, case.start).min() for each in epochs)) <= 2:
                message = (
                    f"sensor[{at}] has no variance at {dof:g} degrees of freedom, so Gaussian filters take R for it"
                )
                yield Finding(case.place + message, subject=str(at))


def undeclared_angles(case: Case) -> Iterator[Finding]:
    """A bearing jumps by a whole turn where the target passes behind the sensor."""
    model, first = case.own_model, 0
    for at, (expression, rows) in enumerate(model.sensors if not case.continuous else ()):
        terms = (term.as_coeff_Mul() for term in sympy.Add.make_args(expression))
        is_bearing = any(abs(factor) == 1 and isinstance(part, CALLS["atan2"]) for factor, part in terms)
        if is_bearing and first not in model.observed_angles and first not in case.silent:
            angles = sorted({*model.table["observed_angles"], at})
            yield Finding(
                f"{case.place}observation[{at}] is an atan2, which jumps by a whole turn, and the filters would take "
                f"that jump for real. Declare it with model.observed_angles = {angles}",
                subject=str(first),
            )
        first += rows


def is_noisy(case: Case, name: str) -> bool:
    """Whether the filters take this input to have noise, at any time."""
    return any(epoch.parameters.get(input_variance(name), 0.0) > 0 for epoch in case.epochs(known_only=True))


def shared_error(case: Case, name: str, samples: float) -> Finding:
    return Finding(
        f"{case.place}a sensor reads the noisy input {name}, and has {samples:.3g} samples to each of the input's. "
        "They share one error, which the filters count as so many independent ones, so the variances are too small. "
        "Sample that sensor no more often than the input, or make the input's error a state",
        subject=name,
    )


def slow_inputs(case: Case) -> Iterator[Finding]:
    if case.recording or not case.input_intervals:
        return
    stated = case.settings.dt if case.continuous else case.settings.observations.interval
    intervals = np.broadcast_to(np.array(stated, float), len(case.own_model.sensors))
    for name, interval in zip(case.model.inputs, case.input_intervals, strict=True):
        reading = [at for at, block in enumerate(case.own_model.sensors) if name in names_in((block,))]
        if is_noisy(case, name) and reading and interval > 1.5 * intervals[reading].min():
            yield shared_error(case, name, interval / intervals[reading].min())


def reference_angle(case: Case) -> Iterator[Finding]:
    """A state that enters only as its difference from an angle input needs a prior that turns with that input."""
    if case.recording is None or case.recording.is_provisional:
        return
    model, turned = case.own_model, (case.settings.initial.turns_with or {}).values()
    for name in (name for name in model.input_angles if name not in turned):
        gap = abs(math.remainder(case.reference_angle(name), math.tau))
        for at, state in enumerate(model.states[:_MOST_SCANNED]):
            is_far = gap > 3 * math.sqrt(variances_of(case.prior)[at])
            if is_far and _turn_together(case, at, name):
                message = (
                    f"{case.place}the recording's {name} begins {math.degrees(gap):.0f} degrees from where the "
                    f"prior of {state} expects it. If its zero is arbitrary, give "
                    f"--set initial.turns_with.{state}={name}"
                )
                yield Finding(message, subject=state)


def _turn_together(case: Case, state: int, name: str) -> bool:
    equations, point = case.equations(), case.prior.mean + 0.1
    inputs = case.recording.inputs if case.recording else ()

    def sensed(by_state: float, by_input: float) -> Floats:
        signals = dict(zip(case.model.inputs, inputs, strict=True))
        signals[name] += by_input
        turned = Equations(case.model, equations.parameters, signals=lambda _: signals)
        return turned.numbers(case.model.sensors, point + by_state * (np.arange(len(point)) == state), case.start)

    return bool(np.allclose(sensed(0, 0), sensed(1, 1)) and not np.allclose(sensed(0, 0), sensed(0, 1)))
