"""From the keys of [initial] to a Gaussian."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mcfilter.blocks.gaussian import Gaussian
from mcfilter.errors import InputError
from mcfilter.model.description import Description
from mcfilter.model.reading import is_symmetric
from mcfilter.study.expressions import in_numbers
from mcfilter.study.schema import Start
from mcfilter.trace.types import Floats, Matrix


def _for_each_state(key: str, entries: list[Any], model: Description) -> Floats:
    if len(entries) == len(model.states) and not any(isinstance(entry, list) for entry in entries):
        return np.array(entries, float)
    if len(entries) != len(model.places):
        declared = tuple(model.table["states"])
        raise InputError(f"{key} needs {len(declared)} numbers, one for each of {declared}, not {len(entries)}")
    return np.concatenate(
        [
            spread_over(f"{key}.{at}", entry, len(own))
            for at, (entry, own) in enumerate(zip(entries, model.places.values(), strict=True))
        ]
    )


def spread_over(key: str, entry: Any, size: int) -> Floats:
    if isinstance(entry, list) and (len(entry) != size or isinstance(entry[0], list)):
        raise InputError(f"{key} has {len(entry)} entries, but needs one number or a list of {size}")
    return np.full(size, entry, float)


def _in_numbers(key: str, start: Start, parameters: Mapping[str, float | Floats]) -> Start:
    parts = ("mean", "covariance", "variances")
    values = {part: in_numbers(f"{key}.{part}", getattr(start, part), parameters) for part in parts}
    return start.model_copy(update=values)


def read_prior(
    key: str,
    start: Start,
    model: Description,
    parameters: Mapping[str, float | Floats],
    inherited: Gaussian | None = None,
) -> Gaussian:
    """Its covariance is a vector where it was given as variances. Whatever is not given is `inherited`."""
    if start.covariance is not None and start.variances is not None:
        raise InputError(f"give {key}.covariance or {key}.variances, not both")
    start = _in_numbers(key, start, parameters) if start.texts else start
    mean, covariance = inherited or (None, None)
    if start.mean is not None:
        mean = _for_each_state(f"{key}.mean", start.mean, model)
    if start.variances is not None:
        covariance = _for_each_state(f"{key}.variances", start.variances, model)
        _check_variances(f"{key}.variances", covariance, model.states)
    elif start.covariance is not None:
        covariance = _matrix(f"{key}.covariance", start.covariance, model.states)
    if mean is None or covariance is None:
        raise InputError(
            f"{key}.mean is missing" if mean is None else f"{key}.covariance is missing; or give variances"
        )
    return Gaussian(mean, covariance)


def _check_variances(key: str, variances: Floats, states: Sequence[str]) -> None:
    if (variances < 0).any():
        raise InputError(f"{key} gives {states[int(variances.argmin())]} the negative variance {variances.min():g}")


def _matrix(key: str, rows: Sequence[Sequence[object]], states: Sequence[str]) -> Floats:
    size, shown = len(states), str(rows)[:200]
    if [len(row) for row in rows] != [size] * size:
        raise InputError(f"{key} must be a {size} by {size} matrix, not {shown}")
    covariance = np.array(rows, float)
    _check_variances(key, covariance.diagonal(), states)
    if not is_symmetric(covariance):
        raise InputError(f"{key} must be symmetric, not {shown}")
    if not np.allclose(covariance, covariance.T, rtol=1e-12, atol=0):
        covariance = (covariance + covariance.T) / 2
    if not is_covariance(covariance):
        raise InputError(f"{key} is indefinite; it must be positive semidefinite, so shrink its covariances")
    return covariance


def is_covariance(symmetric: Floats) -> bool:
    """Whether a matrix with no negative variance is positive semidefinite, but for rounding."""
    return lowest_eigenvalue(symmetric) >= -1e-12 and not symmetric[symmetric.diagonal() == 0].any()


def lowest_eigenvalue(covariance: Floats) -> float:
    """Of the correlation matrix, so that units do not matter."""
    scale = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1.0))
    return float(np.linalg.eigvalsh(covariance / np.outer(scale, scale))[0])


def as_matrix(covariance: Floats) -> Matrix:
    """A diagonal covariance may be held as its variances."""
    return covariance if covariance.ndim == 2 else np.diag(covariance)


def variances_of(prior: Gaussian) -> Floats:
    return prior.covariance if prior.covariance.ndim == 1 else prior.covariance.diagonal()


def extended(prior: Gaussian, means: Sequence[float] = (), variances: Sequence[float] = ()) -> Gaussian:
    """With further, independent states. The covariance is a vector if it is diagonal, or else a matrix."""
    diagonal, own = np.append(variances_of(prior), variances), prior.covariance
    is_diagonal = own.ndim == 1 or np.count_nonzero(own) == np.count_nonzero(own.diagonal())
    covariance = diagonal if is_diagonal else np.diag(diagonal)
    if not is_diagonal:
        covariance[: len(own), : len(own)] = own
    return Gaussian(np.append(prior.mean, means), covariance)
