"""An update that discounts outliers, and yet follows a real jump."""

from dataclasses import replace
from typing import NamedTuple

from mcfilter.filters.gaussian import Sample
from mcfilter.trace.arrays import elementwise
from mcfilter.trace.elementary import sign
from mcfilter.trace.graph import Scalar, if_less, maximum, where
from mcfilter.trace.matrices import Vector, diagonal

GATE = 3.0  # standard deviations
# After so many outliers in a row on one side, the state is taken to have moved, and the sensor is believed again.
PATIENCE = 4


class Screened(NamedTuple):
    sample: Sample
    streaks: Vector  # outliers in a row from each sensor, with their sign
    discounted: Vector  # 1 or 0


def screened(sample: Sample, predicted: Vector, spread: Vector, streaks: Vector) -> Screened:
    """Add to each sensor's variance just enough to bring its innovation back to the gate."""
    innovation = sample.innovation(predicted)
    lacking = sample.masked(innovation * innovation * GATE**-2 - spread - sample.noise.diagonal())

    def longer(present: Scalar, streak: Scalar, surprise: Scalar, lack: Scalar) -> Scalar:
        side = sign(surprise)
        grown = if_less(PATIENCE, abs(streak), streak, side * (maximum(streak * side, 0.0) + 1.0))
        return where(present, where(lack, grown), streak)

    streaks = elementwise(longer, sample.present, streaks, innovation, lacking)
    added = elementwise(lambda streak, lack: if_less(PATIENCE, abs(streak), 0.0, maximum(lack, 0.0)), streaks, lacking)
    flags = elementwise(lambda extra: where(extra, 1.0), added)
    discount = diagonal(added)
    return Screened(replace(sample, noise=sample.noise + discount, discount=discount), streaks, flags)
