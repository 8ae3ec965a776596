"""Whether the estimates owe much to a filter's linearization: they are tried under the UKF's likelihood."""

from mcfilter.errors import InputError
from mcfilter.filters.ekf import Ekf
from mcfilter.filters.imm import Imm
from mcfilter.filters.specs import PARAMETER, Spec, read_spec
from mcfilter.fitting.climbing import climb
from mcfilter.fitting.maximum import Maximum
from mcfilter.fitting.shifts import largest_shift, variant
from mcfilter.fitting.uncertainty import FitWarning
from mcfilter.model.dependence import bending_states
from mcfilter.study.plan import with_specs

TOLERANCE = 0.5  # standard errors. A bias of this size lowers the coverage of a 95% interval to 92%.
_MOST_STATES = 40  # beyond which the UKF takes long to compile
_FAR_WORSE = 10.0  # a UKF whose maximum is so much lower has trouble of its own, as it does with a vague prior


def _more_exact(spec: Spec) -> str | None:
    """The spec that differs from this one only in using sigma points, if this one linearizes."""
    options = [f"{PARAMETER}{name}={value!r}" for name, value in spec.parameters.items()]
    if type(spec.filter) is Imm and spec.filter.of == "ekf":
        return "imm:" + ",".join(["of=ukf", *options])
    if type(spec.filter) is not Ekf or spec.filter.inflation != 1:
        return None
    if spec.filter.robust:
        options.append("robust=true")
    return f"ukf:{','.join(options)}" if options else "ukf"


def check_filter(maximum: Maximum) -> list[FitWarning]:
    """On a linear model both are Kalman's filter, and nothing is computed."""
    objective = maximum.objective
    cases = objective.function._cases
    [spec] = cases[0].specs.values()
    label = _more_exact(spec)
    if label is None or len(cases[0].model.states) > _MOST_STATES or not maximum.best.is_converged:
        return []
    if not any(bending_states(case.model, case.silent) for case in cases):
        return []
    try:
        other = variant(objective, [with_specs(case, {label: read_spec(label)}) for case in cases])
    except InputError:
        return []
    # Newton's step is only a first look, so its threshold is lower. A climb confirms it.
    if largest_shift(maximum, other, 0.7 * TOLERANCE) is None:
        return []
    found = climb(other, maximum.best.point, objective.is_positive)
    moves = abs(found.point - maximum.best.point) / maximum.deviations
    is_moved = moves > TOLERANCE
    if not (is_moved.any() and found.is_converged and found.log_likelihood > maximum.best.log_likelihood - _FAR_WORSE):
        return []
    at = max(is_moved.nonzero()[0], key=lambda index: moves[index])
    message = (
        f"the estimates depend on the filter: {spec.label} linearizes the model, and the more exact {label} moves "
        f"{objective.names[at]} by {moves[at]:.2g} standard errors, from {maximum.estimates[at]:.6g} to "
        f"{objective.coordinates.values(found.point)[at]:.6g}. Fit with the filter {label}"
    )
    return [FitWarning("linearization", message)]
