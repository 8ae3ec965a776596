"""Finding a stable equilibrium of a model's drift."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from mcfilter.errors import InputError
from mcfilter.model.equations import Equations

Floats = NDArray[np.float64]
_SEARCH_RADII = (0.5, 1.0, 2.0, 4.0, 8.0)


def stable_equilibrium(equations: Equations, near: Floats, time: float, free: int, scales: Floats) -> Floats:
    """The stable root of the drift nearest `near`, among those found from starts along each axis.

    Only the first `free` states move; estimated parameters, which follow them, are held. The search measures each
    state in its `scales`, so that units do not matter.
    """
    from scipy.optimize import root  # slow to import, and seldom needed

    unit = scales[:free]

    def drift(moving: Floats) -> tuple[Floats, Floats]:
        state = np.concatenate([moving * unit, near[free:]])
        value, jacobian = equations.linearized(equations.model.drift, state, time)
        return value[:free].astype(float) / unit, jacobian[:free, :free].astype(float) * unit / unit[:, None]

    origin, axes = near[:free] / unit, np.eye(free)
    starts = [origin, *(origin + sign * radius * axis for radius, sign, axis in product(_SEARCH_RADII, (1, -1), axes))]
    stable = []
    with np.errstate(all="ignore"):
        for start in starts:
            point = root(drift, start, jac=True, tol=1e-13).x
            value, jacobian = drift(point)
            if not np.isfinite(jacobian).all():
                continue
            rates = np.linalg.eigvals(jacobian)
            is_stable = rates.real.max() < -1e-9 * np.abs(rates).max()
            if is_stable and np.abs(np.linalg.solve(jacobian, value)).max() < 1e-9 * max(1.0, np.abs(point).max()):
                stable.append(point)
    if not stable:
        raise InputError(
            "the drift has no stable equilibrium near the prior mean at these parameters; "
            "use about=origin or about=estimate"
        )
    return np.concatenate([unit * min(stable, key=lambda point: float(np.linalg.norm(point - origin))), near[free:]])
