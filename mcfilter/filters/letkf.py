"""The local ensemble transform Kalman filter (Hunt, Kostelich and Szunyogh, 2007).

Each place on a ring gets the ETKF's update by itself, with each sensor's precision multiplied by a weight that falls
with its distance from that place (Gaspari and Cohn, 1999).
"""

import numpy as np
from pydantic import Field

from mcfilter.blocks.ensemble import Forecast
from mcfilter.blocks.interface import Situation
from mcfilter.blocks.schemes import Euler
from mcfilter.blocks.system import System
from mcfilter.errors import InputError
from mcfilter.filters.etkf import Etkf, transformed
from mcfilter.model.description import Description, sensor_count
from mcfilter.model.indexed import states_read
from mcfilter.trace.control import map_rows
from mcfilter.trace.linalg import is_diagonal
from mcfilter.trace.types import Floats, Integers, Matrix, Vector

_HALF_WIDTH = 1.82  # in radii, so that the weight at one radius is near a Gaussian's at one standard deviation
_LEAST_WEIGHT = 1e-3
_MOST_PAIRS = 4_000_000


def gaspari_cohn(distance: Floats) -> Floats:
    """Their fifth-order function: 1 at 0, and 0 from 2 on."""
    near = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], distance)
    far = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], distance) - 2 / (3 * np.maximum(distance, 1))
    return np.where(distance <= 1, near, np.where(distance < 2, far, 0.0))


def sensor_places(model: Description) -> tuple[int, Integers]:
    """The length of the ring, and where on it each sensor lies."""
    lengths = {name: len(own) if name in model.indexed_states else 0 for name, own in model.places.items()}
    if len(set(lengths.values())) > 1 or not all(lengths.values()):
        found = ", ".join(f"{name}[{size}]" if size else name for name, size in lengths.items())
        raise InputError(
            f"it is unclear where each of {found[:200]} lies: distance is along the ring of indexed states of one "
            "length, with no others. etkf needs no places"
        )
    ring = lengths.popitem()[1]
    sensors, states = states_read(model.sensors, model.places)
    pairs = np.unique(sensors * ring + states % ring)
    counts = np.bincount(pairs // ring, minlength=sensor_count(model))
    if (counts != 1).any():
        sensor = int(np.argmax(counts != 1))
        raise InputError(
            f"it is unclear where sensor {sensor} lies: a sensor's place is that of the state it reads, and this one "
            f"reads {counts[sensor]} places. etkf needs no places"
        )
    return ring, pairs % ring


class Letkf(Etkf):
    """Local ETKF, on the ring of an indexed state, with Gaspari-Cohn weights."""

    members: int = Field(default=20, ge=2, le=1000, description="size of the ensemble")
    radius: float = Field(default=4.0, gt=0, description="of localization, in places along the ring")

    def prepare(self, situation: Situation) -> list[float]:
        model = situation.equations.model
        self._neighbours(model)
        # A point off the prior mean too, since a covariance that depends on the state may vanish just there.
        for equations in situation.epochs if len(model.sensor_noise) > 1 or model.input_loadings else ():
            system = System(equations, Euler(situation.start, situation.dt), continuous=False)
            if not all(is_diagonal(system.sample_noise(situation.prior_mean + shift)) for shift in (0.0, 0.0123)):
                raise InputError("it weighs each sensor by itself, so their noises must be independent; etkf takes any")
        return super().prepare(situation)

    def _neighbours(self, model: Description) -> tuple[Integers, Floats]:
        """For each place its sensors, and the roots of their weights, padded with zeros to one length."""
        ring, places = sensor_places(model)
        offsets = np.arange(ring) - ring // 2
        weights = gaspari_cohn(np.abs(offsets) / (_HALF_WIDTH * self.radius))
        offsets, weights = offsets[weights >= _LEAST_WEIGHT], weights[weights >= _LEAST_WEIGHT]
        if (pairs := len(offsets) * len(places)) > _MOST_PAIRS:
            raise InputError(
                f"it needs {pairs:,} pairs of a place and a sensor; the limit is {_MOST_PAIRS:,}. Lower radius"
            )
        reached = ((places - offsets[:, None]) % ring).ravel()
        order, counts = np.argsort(reached, kind="stable"), np.bincount(reached, minlength=ring)
        cells = reached[order], np.arange(pairs) - np.repeat(np.cumsum(counts) - counts, counts)
        sensors, roots = np.zeros((ring, counts.max()), np.int64), np.zeros((ring, counts.max()))
        sensors[cells], roots[cells] = order % len(places), np.sqrt(weights[order // len(places)])
        return sensors, roots

    def analysis(self, system: System, forecast: Forecast) -> tuple[Vector, Matrix]:
        sensors, roots = self._neighbours(system.model)
        by_place = forecast.X.reshape(self.members, -1, len(sensors)).transpose(
            2, 0, 1
        )  # (place, member, kind of state)

        def local(X: Matrix, Y: Matrix, innovation: Vector, root: Vector) -> tuple[Vector, Matrix]:
            return transformed(X, Y * root[:, None], innovation * root)

        shifts, X = map_rows(local, by_place, forecast.Y[sensors], forecast.innovation[sensors], roots)
        return shifts.T.ravel(), X.transpose(1, 2, 0).reshape(self.members, -1)
