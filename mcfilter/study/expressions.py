"""Numbers of a study, outside its [model], that are written as expressions of parameters."""

from collections.abc import Mapping
from functools import lru_cache
from typing import TypeVar

import numpy as np
import sympy

from mcfilter.errors import InputError, located
from mcfilter.model.derived import MODE_PRIOR, SWITCHING, in_each_mode, input_variance
from mcfilter.model.description import Description
from mcfilter.model.evaluate import Evaluator
from mcfilter.model.parser import parse
from mcfilter.study.schema import Modes, Settings
from mcfilter.trace.types import Floats

Parameters = Mapping[str, float | Floats]
Nested = TypeVar("Nested")  # an entry, or lists of them
_ROUNDED = 1e-6  # of a sum of probabilities


@lru_cache(maxsize=256)
def _parsed(text: str, names: tuple[str, ...]) -> sympy.Expr:
    return parse(text, {name: sympy.Symbol(name) for name in names})


def in_numbers(key: str, entry: Nested, parameters: Parameters) -> Nested:
    """With the value of each expression in its place. A parameter that is NaN gives NaN."""
    if isinstance(entry, list):
        return [in_numbers(f"{key}.{at}", each, parameters) for at, each in enumerate(entry)]  # type: ignore[return-value]
    if not isinstance(entry, str):
        return entry
    scalars = {name: value for name, value in parameters.items() if not np.ndim(value) and "(" not in name}
    with located(key), np.errstate(all="ignore"):
        expression = _parsed(entry, tuple(scalars))
        used = {symbol: np.float64(scalars[symbol.name]) for symbol in expression.free_symbols}
        value = float(Evaluator(used)(expression))
        if not np.isfinite(value) and np.isfinite(list(used.values())).all():
            raise InputError("it is not finite")
    return value  # type: ignore[return-value]


def as_array(key: str, entry: object, parameters: Parameters) -> Floats:
    return np.array(in_numbers(key, entry, parameters), float)


def implied_parameters(settings: Settings, model: Description, parameters: Parameters) -> dict[str, float | Floats]:
    """The inputs' noises and the numbers of the modes, under the names by which the kernels know them."""
    found: dict[str, float | Floats] = {}
    for name in (name for name in settings.inputs or {} if input_variance(name) in model.parameters):
        found[input_variance(name)] = input_noise(settings, name, parameters)
    if settings.modes and model.modes:
        found |= _mode_numbers(settings.modes, model.is_discrete, parameters)
    return found


def input_noise(settings: Settings, name: str, parameters: Parameters) -> float:
    given = (settings.inputs or {}).get(name)
    variance = float(as_array(f"inputs.{name}.noise", given.noise if given else 0.0, parameters))
    if variance < 0:
        raise InputError(f"inputs.{name}.noise is a variance, and comes to {variance:g}")
    return variance


def loss_probabilities(settings: Settings, parameters: Parameters) -> Floats:
    probabilities = as_array("observations.missing", settings.observations.missing or 0.0, parameters)
    if (probabilities < 0).any() or (probabilities > 1).any():
        raise InputError(f"observations.missing must lie between 0 and 1, and comes to {probabilities.tolist()}")
    return probabilities


def _mode_numbers(modes: Modes, is_discrete: bool, parameters: Parameters) -> dict[str, Floats]:
    count = len(modes.switching)
    prior = as_array("modes.prior", modes.prior or [1 / count] * count, parameters)
    _check_probabilities("modes.prior", prior)
    switching = as_array("modes.switching", modes.switching, parameters)
    for at, row in enumerate(switching):
        if is_discrete:
            _check_probabilities(f"modes.switching.{at}", row)
        elif np.delete(row, at).min() < 0:
            raise InputError(
                f"modes.switching.{at} holds rates under a drift, and none may be negative: {row.tolist()}"
            )
    values = {
        in_each_mode(name): as_array(f"modes.parameters.{name}", entries, parameters)
        for name, entries in modes.parameters.items()
        if in_each_mode(name) in parameters
    }
    return values | {SWITCHING: switching, MODE_PRIOR: prior}


def _check_probabilities(key: str, probabilities: Floats) -> None:
    if probabilities.min() < 0 or abs(probabilities.sum() - 1) > _ROUNDED:
        raise InputError(
            f"{key} holds probabilities, which must be 0 or more and sum to 1, not {probabilities.tolist()}"
        )
