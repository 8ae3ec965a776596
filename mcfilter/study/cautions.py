"""Warning of a case whose results may mislead, before it runs."""

import math

import numpy as np

from mcfilter.blocks.interface import MAX_COVARIANCE_STATES, Filter
from mcfilter.model.dependence import bending_states, unobserved_states
from mcfilter.model.description import sensor_count
from mcfilter.model.equations import Equations
from mcfilter.notices import notify
from mcfilter.study.case import Case
from mcfilter.study.conditioning import BEYOND_ROOTS, DOUBTFUL, jacobian_at_prior, sharpness
from mcfilter.study.priors import variances_of
from mcfilter.trace.types import Floats

_RINGING_STEPS = 10  # that a mode may take to die away under the trapezoidal rule, where it should take one
_MOST_NAMED, _MOST_SCANNED = 4, 64


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)


def inflates_each_step(case: Case, filter_: Filter) -> bool:
    return bool(case.continuous and filter_.traits().members and filter_.traits().inflation != 1)


def _warn_of_inflation(case: Case, spec: str, filter_: Filter) -> None:
    if inflates_each_step(case, filter_):
        message = (
            f"{case.place}{spec} inflates at every update, and continuous observations have one for each step, so its "
            f"results depend on dt = {case.settings.dt:g}. Sampled observations do not"
        )
        notify("inflation", message, case.name, spec)
    if filter_.traits().inflation > 1 and (unseen := unobserved_states(case.model, case.silent)):
        message = (
            f"{case.place}no sensor reaches {_listed(unseen)}, so nothing checks the inflation of {spec} there, and it "
            "compounds. Those variances are too large"
        )
        notify("inflation", message, case.name, spec)


def _warn_of_conditioning(case: Case, spec: str, filter_: Filter) -> None:
    """One state and one sensor need no more than Joseph's form. A nonlinear model leaves its prior's linearization."""
    at_first, after_gaps = sharpness(case)
    ratio = at_first if after_gaps <= DOUBTFUL or bending_states(case.model) else max(at_first, after_gaps)
    is_scalar = len(case.model.states) == sensor_count(case.model) == 1 and filter_.traits().resets_integrals
    is_safe = filter_.traits().keeps_roots or is_scalar or filter_.is_optimal or not filter_.is_ranked
    if ratio > (BEYOND_ROOTS if is_safe else DOUBTFUL):
        message = (
            f"{case.place}the prior's variance {'is' if ratio == at_first else 'grows between samples to'} {ratio:.0e} "
            f"times a sensor's, and rounding may spoil {spec}'s results. Narrow the prior"
        )
        notify("conditioning", message, case.name, spec)


def _warn_of_ringing(case: Case) -> None:
    """The trapezoidal rule multiplies a mode of rate k by (2 - k dt)/(2 + k dt), which tends to -1 and not to 0."""
    model, dt = case.model, case.settings.dt
    if case.settings.scheme != "implicit" or model.is_discrete or len(model.states) > MAX_COVARIANCE_STATES:
        return
    jacobian = jacobian_at_prior(case, model.motion)
    fastest = -np.linalg.eigvals(jacobian).real.min() if np.isfinite(jacobian).all() else 0.0
    if (steps := fastest * dt / 4) > _RINGING_STEPS:
        message = (
            f'{case.place}the drift has a mode that decays at the rate {fastest:.3g}, which scheme = "implicit" '
            f"does not damp: at dt = {dt:g}, whatever starts in it changes sign at each step for about "
            f"{steps:,.0f} steps, in the truth and the filters. Start on the slow states' own values, or use "
            f"dt = {4 * _RINGING_STEPS / fastest:.3g}"
        )
        notify("ringing", message, case.name)


def unlearnable(case: Case, filter_: Filter) -> list[str]:
    """The estimated parameters that this filter leaves at their prior, whatever the samples."""
    if not (case.settings.estimate and filter_.is_ranked) or filter_.traits().learns_noise:
        return []
    unseen = set(unobserved_states(case.model, case.silent))
    return [name for name in case.settings.estimate if name in unseen]


def _warn_of_unlearnable(case: Case, spec: str, filter_: Filter) -> None:
    if names := unlearnable(case, filter_):
        message = (
            f"{case.place}{spec} cannot learn {_listed(names)}: no sensor's mean depends on "
            f"{'them' if len(names) > 1 else 'it'}, so the estimate is the prior. "
            "Particles can learn a noise's parameter"
        )
        notify("unlearnable", message, case.name, spec)


def _warn_of_reference_angle(case: Case) -> None:
    """A state that enters only as its difference from an angle input needs a prior that turns with that input."""
    model, turned = case.own_model, (case.settings.initial.turns_with or {}).values()
    for name in (name for name in model.input_angles if case.recording and name not in turned):
        gap = abs(math.remainder(case.reference_angle(name), math.tau))
        for at, state in enumerate(model.states[:_MOST_SCANNED]):
            is_far = gap > 3 * math.sqrt(variances_of(case.prior)[at])
            if is_far and _turn_together(case, at, name):
                message = (
                    f"{case.place}the recording's {name} begins {math.degrees(gap):.0f} degrees from where the "
                    f"prior of {state} expects it. If its zero is arbitrary, give "
                    f"--set initial.turns_with.{state}={name}"
                )
                notify("reference-angle", message, case.name)


def _turn_together(case: Case, state: int, name: str) -> bool:
    equations, point = case.equations(), case.prior.mean + 0.1
    inputs = case.recording.inputs if case.recording else ()

    def sensed(by_state: float, by_input: float) -> Floats:
        signals = dict(zip(case.model.inputs, inputs, strict=True))
        signals[name] += by_input
        turned = Equations(case.model, equations.parameters, signals=lambda _: signals)
        return turned.numbers(case.model.sensors, point + by_state * (np.arange(len(point)) == state), case.start)

    return bool(np.allclose(sensed(0, 0), sensed(1, 1)) and not np.allclose(sensed(0, 0), sensed(0, 1)))


def warn_of_case(case: Case) -> None:
    _warn_of_reference_angle(case)
    _warn_of_ringing(case)
    for spec, filter_ in case.filters.items():
        for warn in (_warn_of_inflation, _warn_of_conditioning, _warn_of_unlearnable):
            warn(case, spec, filter_)
