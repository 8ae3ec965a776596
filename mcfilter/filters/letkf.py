"""The local ensemble transform Kalman filter: each place on a ring is analysed alone, from the sensors near it."""

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from mcfilter.errors import InputError
from mcfilter.filters.base import Situation
from mcfilter.filters.ensemble import Departures
from mcfilter.filters.etkf import Etkf, transformed
from mcfilter.filters.system import System
from mcfilter.model.indexed import states_read
from mcfilter.model.model import Model, sensor_count
from mcfilter.trace.arrays import Array, fitted
from mcfilter.trace.loops import Position, looked_up
from mcfilter.trace.matrices import Matrix, Vector
from mcfilter.trace.rows import tabulate

_HALF_WIDTH = 1.82  # in radii, so that the weight at one radius is near a Gaussian's at one standard deviation
_LEAST_WEIGHT = 1e-3
_MOST_PAIRS = 4_000_000


def gaspari_cohn(distance: NDArray[np.float64]) -> NDArray[np.float64]:
    """Their fifth-order function: 1 at 0, and 0 from 2 on."""
    near = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], distance)
    far = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], distance) - 2 / (3 * np.maximum(distance, 1))
    return np.where(distance <= 1, near, np.where(distance < 2, far, 0.0))


def sensor_places(model: Model) -> tuple[int, NDArray[np.int64]]:
    """The length of the ring, and where on it each sensor lies."""
    lengths = {name: len(own) if name in model._indexed_states else 0 for name, own in model._places.items()}
    if len(set(lengths.values())) > 1 or not all(lengths.values()):
        found = ", ".join(f"{name}[{size}]" if size else name for name, size in lengths.items())
        raise InputError(
            f"it is unclear where each of {found[:200]} lies: distance is along the ring of indexed states of one "
            "length, with no others. etkf needs no places"
        )
    if len(model._sensor_noise) > 1 or model._input_loadings:
        raise InputError("it weighs each sensor by itself, so their noises must be independent; etkf takes any")
    ring = lengths.popitem()[1]
    sensors, states = states_read(model._sensors, model._places)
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
        self._neighbours(situation.equations.model)
        return super().prepare(situation)

    def _neighbours(self, model: Model) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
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

    def analysis(self, system: System, departures: Departures) -> tuple[Vector, Matrix]:
        _, anomalies, seen, innovation = departures
        sensors, roots = self._neighbours(system.model)
        (ring, near), (members, states) = sensors.shape, anomalies.shape

        def local(place: Position) -> tuple[Vector, Matrix]:
            def weighted(rows: Array) -> Array:
                def element(row: Position, *rest: Position) -> object:
                    cell = place * near + row
                    return rows.at(looked_up(sensors, cell), *rest) * looked_up(roots, cell)

                return Array((near, *rows.shape[1:]), element)

            own = anomalies.view((members, states // ring), lambda member, kind: (member, kind * ring + place))
            return transformed(fitted(own), weighted(seen), weighted(innovation))

        shifts, results = tabulate(ring, local)
        kinds, places = np.divmod(np.arange(states), ring)
        return (
            shifts.view((states,), lambda state: (looked_up(places, state), looked_up(kinds, state))),
            results.view(
                (members, states), lambda member, state: (looked_up(places, state), member, looked_up(kinds, state))
            ),
        )
