"""An update that discounts outliers, and yet follows a real jump."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcfilter.blocks.sample import Sample
from mcfilter.trace.types import Mask, Vector

GATE = 3.0  # standard deviations
# After so many outliers in a row on one side, the state is taken to have moved, and the sensor is believed again.
PATIENCE = 4


class Screened(NamedTuple):
    sample: Sample
    streaks: Vector  # outliers in a row from each sensor, with their sign
    discounted: Mask


def screened(sample: Sample, predicted: Vector, variances: Vector, streaks: Vector) -> Screened:
    """Add to each sensor's noise what brings its innovation v back to the gate: v^2 / GATE^2 - S, if positive."""
    innovation = sample.innovation(predicted)
    lacking = sample.masked(innovation * innovation / GATE**2 - variances - sample.noise.diagonal())
    side, is_outlier = np.sign(innovation), lacking > 0
    longer = np.where(abs(streaks) > PATIENCE, streaks, side * (np.maximum(streaks * side, 0.0) + 1.0))
    streaks = np.where(sample.present, np.where(is_outlier, longer, 0.0), streaks)
    discounted = is_outlier & (abs(streaks) <= PATIENCE)
    discount = np.diag(np.where(discounted, lacking, 0.0))
    return Screened(replace(sample, noise=sample.noise + discount, discount=discount), streaks, discounted)
