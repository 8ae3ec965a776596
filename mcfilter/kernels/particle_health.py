"""The record of how far one realization's particles can be trusted, and the count of their distinct values.

A filter's stages write the lost shares, and the resampling stage writes the rest.
"""

from typing import NamedTuple

import numpy as np
from numba import njit, uint64

from mcfilter.blocks.cloud import ENOUGH_VALUES
from mcfilter.compiler.slots import WIDTH
from mcfilter.trace.types import Floats

# The slots of the record:
# CROWDING         the sum, over the updates, of one over the effective sample size
# UPDATES          how many there were
# FEWEST_VALUES    the fewest distinct values that resampling has left of any state
# LOST_SHARE       the share of the probability that has gone to particles with no finite value
# LOST_AT_UPDATES  the same as of the last update, which took those particles' weights away
# A slot for each state follows. It is zero, unless resampling has depleted the state: see `note_depletion`.
CROWDING, UPDATES, FEWEST_VALUES, LOST_SHARE, LOST_AT_UPDATES = range(5)
REPORTED_SLOTS = 4  # the first so many are what a run reports
HEADER_SLOTS = 5  # before those of the states


class ParticleHealth(NamedTuple):
    """Over all rows so far. A filter that does not resample has no crowding, and loses nothing.

    The first two fields are the arguments of `blocks.cloud.has_collapsed`.
    """

    crowding: float  # the mean, over the updates, of one over the effective sample size; NaN once no weight is left
    fewest_values: float  # that resampling has left of any state; the number of particles while there are enough
    lost_share: float  # of the probability, to particles whose state or likelihood is not a number

    @classmethod
    def of(cls, record: Floats) -> "ParticleHealth":
        crowding, updates, fewest_values, lost_share = record[:REPORTED_SLOTS].tolist()
        return cls(crowding / (updates or 1.0), fewest_values, lost_share)


def fresh_health(particles: int, states: int) -> Floats:
    record = np.zeros(HEADER_SLOTS + states)
    record[FEWEST_VALUES] = particles
    return record


@njit
def place_of(particle: int | np.uint64, stride: np.uint64) -> np.uint64:
    """Where a particle's value lies, from the first particle's. `stride` is the size of a group of lanes."""
    return (particle >> uint64(3)) * stride + (particle & uint64(WIDTH - 1))


@njit
def count_values(values: Floats, particles: int, stride: np.uint64, resolution: float) -> tuple[int, float]:
    """How many of a state's values differ by more than the resolution, up to enough; and their mean difference.

    Copies of one parent lie next to each other, so it is enough to compare neighbours.
    """
    count = 1
    distance = 0.0
    last = values[0]
    for particle in range(uint64(particles)):
        value = values[place_of(particle, stride)]
        difference = abs(value - last)
        if difference > resolution:
            count += 1
            distance += difference
            if count >= ENOUGH_VALUES:
                break
        if not np.isnan(value):
            last = value
    return count, distance / count


@njit
def are_enough(values: int, particles: int) -> bool:
    return values >= ENOUGH_VALUES or 4 * values >= particles


@njit
def note_depletion(health: Floats, state: int, particles: int, after: int, spread: float) -> None:
    """A state is depleted when a resampling finds enough distinct values of it, and leaves too few `after`.

    So a state that is known, or that the model itself brings to one value, never is. Its resolution is about the gap
    between adjacent particles before the resampling: noise that parts the copies by less has restored nothing.
    """
    if not are_enough(after, particles):
        health[HEADER_SLOTS + state] = spread / particles
