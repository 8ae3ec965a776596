"""A mixture's scout, its mean of angles, and the equilibrium that a filter expands about, on plain arrays."""

import numpy as np
import pytest

import mcfilter
from mcfilter.blocks import scout
from mcfilter.blocks.circular import centred
from mcfilter.blocks.gaussian import Gaussian
from mcfilter.blocks.reshaping import Components
from mcfilter.model.equations import Equations
from mcfilter.model.equilibrium import stable_equilibrium


def with_scout(weight):
    weights = np.array([0.2, 0.8 - weight, weight])
    return Components(weights, np.array([[0.0], [1.0], [7.0]]), np.array([1.0, 2.0, 30.0]).reshape(3, 1, 1))


def test_a_scout_counts_in_the_estimate_only_past_a_hundredth_of_the_weight():
    assert scout.trusted(with_scout(0.009)).weights == pytest.approx(np.array([0.2, 0.791, 0]) / 0.991)
    found = scout.trusted(with_scout(0.011))
    assert found.weights == pytest.approx([0.2, 0.789, 0.011])
    assert found.means[-1].item() == 7


def test_a_scout_makes_up_its_weight_from_a_copy_of_the_mixture_five_times_as_wide():
    whole = Gaussian(np.array([0.8]), np.array([[2.0]]))
    weight, mean, variance = (part[-1].item() for part in scout.renewed(with_scout(4.1e-5), whole, [], 1.0))
    assert weight == pytest.approx(1e-4)
    assert mean == pytest.approx(0.4 * 7 + 0.6 * 0.8)
    assert variance == pytest.approx(0.4 * (30 + 7**2) + 0.6 * (25 * 2 + 0.8**2) - mean**2)


def test_weighted_angles_that_lie_whole_turns_apart_count_as_one_place():
    weights = np.array([0.5, 0.3, 0.2])
    offsets = np.array([0.2, -0.4, 0.9])
    points = np.column_stack([10 * offsets, 3 + offsets + 2 * np.pi * np.array([0, 2, -1])])
    mean, anomalies = centred(points, lambda rows: weights @ rows, [1], np.full((3, 2), 0.1))
    assert np.exp(1j * mean[1]) == pytest.approx(np.exp(1j * (3 + weights @ offsets)))
    np.testing.assert_allclose(anomalies, np.outer(offsets - weights @ offsets, [10, 1]))


@pytest.mark.parametrize("unit", [1.0, 1e-6])
@pytest.mark.parametrize(("near", "turns"), [(3.0, 1), (2.4, 0), (-4.0, -1)])
def test_the_equilibrium_is_the_nearest_stable_one_with_the_parameters_held(unit, near, turns):
    """sin(x) = p is stable at asin(p) + 2 pi k. With p = -0.5 the unstable roots lie at 3.67 and -2.62."""
    drift = [f"{unit}*(p - sin(x/{unit}))", "1 - p"]
    model = mcfilter.Model(states=["x", "p"], drift=drift, observation=["x"], observation_noise=[1.0])
    found = stable_equilibrium(Equations(model, {}), np.array([near * unit, -0.5]), 0.0, 1, np.array([unit, 1.0]))
    assert found / [unit, 1] == pytest.approx([-np.pi / 6 + 2 * np.pi * turns, -0.5])
