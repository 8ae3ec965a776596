"""Finding a stable equilibrium of a model's drift."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from mcfilter.errors import InputError
from mcfilter.model.equations import Equations

Floats = NDArray[np.float64]
_SEARCH_RADII = (0.5, 1.0, 2.0, 4.0, 8.0)


def stable_equilibrium(equations: Equations, near: Floats, time: float, free: int) -> Floats:
    """The stable root of the drift nearest `near`, among those found from starts along each axis.

    Only the first `free` states move; estimated parameters, which follow them, are held.
    """
    from scipy.optimize import root  # slow to import, and seldom needed

    def drift(moving: Floats) -> tuple[Floats, Floats]:
        value, jacobian = equations.linearized(equations.model.drift, np.concatenate([moving, near[free:]]), time)
        return value[:free].astype(float), jacobian[:free, :free].astype(float)

    origin = near[:free]
    axes = np.diag(np.maximum(1.0, np.abs(origin) / 2))
    starts = [origin, *(origin + sign * radius * axis for radius, sign, axis in product(_SEARCH_RADII, (1, -1), axes))]
    stable = []
    with np.errstate(all="ignore"):
        for start in starts:
            point = root(drift, start, jac=True, tol=1e-13).x
            value, jacobian = drift(point)
            if not np.isfinite(jacobian).all():
                continue
            scale = np.abs(jacobian).max()
            if np.abs(value).max() < 1e-9 * scale and np.linalg.eigvals(jacobian).real.max() < -1e-9 * scale:
                stable.append(point)
    if not stable:
        raise InputError(
            "the drift has no stable equilibrium near the prior mean at these parameters; "
            "use about=origin or about=estimate"
        )
    return np.concatenate([min(stable, key=lambda point: float(np.linalg.norm(point - origin))), near[free:]])
