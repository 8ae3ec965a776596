"""The blocks that filters are built from, on plain arrays, against their textbook formulas."""

import numpy as np
import pytest
from scipy import stats

from mcfilter.blocks.circular import centred
from mcfilter.blocks.cloud import has_collapsed
from mcfilter.blocks.gaussian import Gaussian, Regression, Rooted, Step
from mcfilter.blocks.guiding import Guide
from mcfilter.blocks.robust import screened
from mcfilter.blocks.sample import Sample
from mcfilter.blocks.smoothing import Backward
from mcfilter.blocks.updates import kalman_update, moment_update
from mcfilter.filters.ckf import Ckf
from mcfilter.filters.ghkf import Ghkf
from mcfilter.filters.ukf import Ukf

inv = np.linalg.inv


@pytest.fixture
def random():
    return np.random.default_rng(0)


def covariance(random, size):
    factor = random.normal(size=(size, size + 2))
    return factor @ factor.T


def in_form(form, mean, P):
    return Rooted(mean, np.linalg.cholesky(P)) if form == "roots" else Gaussian(mean, P)


@pytest.mark.parametrize("form", ["joseph", "roots", "moments"])
@pytest.mark.parametrize("present", [[1, 1, 1], [1, 0, 1]])
def test_an_update_is_the_information_form(random, form, present):
    mean, P, R, residual = random.normal(size=4), covariance(random, 4), covariance(random, 3), covariance(random, 3)
    H, predicted, y = random.normal(size=(3, 4)), random.normal(size=3), random.normal(size=3)
    sample = Sample(y, R, np.array(present, float), ())
    if form == "moments":
        posterior, fit = moment_update(Gaussian(mean, P), sample, predicted, H @ P @ H.T + residual, P @ H.T)
    else:
        posterior, fit = kalman_update(in_form(form, mean, P), sample, Regression(predicted, H, residual))

    kept = np.flatnonzero(present)
    H, noise, innovation = H[kept], (R + residual)[np.ix_(kept, kept)], (y - predicted)[kept]
    expected = inv(inv(P) + H.T @ inv(noise) @ H)
    np.testing.assert_allclose(posterior.covariance, expected)
    np.testing.assert_allclose(posterior.mean, mean + expected @ H.T @ inv(noise) @ innovation)
    S = H @ P @ H.T + noise
    assert fit.log_likelihood == pytest.approx(stats.multivariate_normal(cov=S).logpdf(innovation))
    np.testing.assert_allclose(fit.normalized_innovations[kept], inv(np.linalg.cholesky(S)) @ innovation)


@pytest.mark.parametrize("form", ["joseph", "roots"])
@pytest.mark.parametrize("growth", [None, 1.3])
def test_a_step_and_its_backward_pass_are_rauch_tung_and_striebels(random, form, growth):
    mean, P, Q, F = random.normal(size=3), covariance(random, 3), covariance(random, 3), random.normal(size=(3, 3))
    belief, step = in_form(form, mean, P), Step(random.normal(size=3), F, Q, growth)
    moved = step.moved(belief)
    predicted = (growth or 1) * F @ P @ F.T + Q
    np.testing.assert_allclose(moved.covariance, predicted)
    end = Gaussian(random.normal(size=3), covariance(random, 3))
    smoothed = Backward.of(belief, step, moved).smoothed(end)
    G = P @ F.T @ inv(predicted)
    np.testing.assert_allclose(smoothed.mean, mean + G @ (end.mean - step.mean))
    np.testing.assert_allclose(smoothed.covariance, P + G @ (end.covariance - predicted) @ G.T)


def test_an_outlier_is_brought_back_to_three_deviations_until_it_is_the_fifth_on_one_side():
    streaks, flags = np.zeros(1), []
    for value in [5.9, 6.1, 0.0, 20.0, -20.0, 20.0, 20.0, 20.0, 20.0, 20.0, 20.0, 0.0, 20.0]:
        given = Sample(np.array([value]), np.eye(1), np.ones(1), ())
        sample, streaks, [is_discounted] = screened(given, np.zeros(1), np.array([3.0]), streaks)
        flags.append(int(is_discounted))
        assert sample.noise.item() + 3 == pytest.approx(value**2 / 9 if is_discounted else 4)
    assert flags == [0, 1, 0, 1, 1, 1, 1, 1, 1, 0, 0, 0, 1]


def test_an_empty_cell_neither_ends_nor_lengthens_a_streak_of_outliers():
    streaks, flags = np.zeros(1), []
    for is_present in [1, 1, 0, 1, 0, 0, 1, 1]:
        given = Sample(np.array([20.0 * is_present]), np.eye(1), np.array([float(is_present)]), ())
        _, streaks, [is_discounted] = screened(given, np.zeros(1), np.array([3.0]), streaks)
        flags.append(int(is_discounted))
    assert flags == [1, 1, 0, 1, 0, 0, 1, 0]


def test_a_guided_draw_and_its_weight_follow_the_proposal(random):
    W, innovation, noise = random.normal(size=(2, 3)), random.normal(size=2), random.normal(size=3)
    guide = Guide.towards(W, innovation, 1.0)
    P = inv(np.eye(3) + W.T @ W)
    mean = P @ W.T @ innovation
    root = np.array([guide.drawn(unit, 0.0) - mean for unit in np.eye(3)]).T
    np.testing.assert_allclose(root @ root.T, P)
    share = 0.1
    assert (guide.drawn(noise, stats.norm.ppf(share) - 1e-9) == noise).all()
    assert (guide.drawn(noise, stats.norm.ppf(share) + 1e-9) != noise).all()
    prior = stats.norm.pdf(noise).prod()
    proposal = share * prior + (1 - share) * stats.multivariate_normal(mean, P).pdf(noise)
    assert guide.log_weight(noise) == pytest.approx(np.log(prior / proposal))


def test_angles_across_the_seam_have_their_mean_there_and_a_wide_hump_stays_on_the_line(random):
    def average(values):
        return values.mean(axis=0)

    offsets = np.array([-0.3, -0.1, 0.2, 0.6])
    mean, anomalies = centred(np.angle(np.exp(1j * (np.pi + offsets)))[:, None], average, [0])
    assert np.exp(1j * mean.item()) == pytest.approx(np.exp(1j * (np.pi + 0.1)))
    np.testing.assert_allclose(anomalies[:, 0], offsets - 0.1)
    wide = random.normal(0, 5, size=(2000, 1))
    np.testing.assert_allclose(centred(wide, average, [0])[1], wide - wide.mean())


def test_collapse_is_an_effective_size_under_10_or_under_20_values_or_a_quarter_of_the_particles():
    assert has_collapsed(1 / np.array([9.9, 10.1]), 1000, 1000).tolist() == [True, False]
    assert has_collapsed(0.01, np.array([19, 20]), 1000).tolist() == [True, False]
    assert has_collapsed(0.01, np.array([9, 10]), 40).tolist() == [True, False]


def test_the_rules_integrate_a_normals_moments():
    """The unscented rule's fourth moment is alpha^2 (n + kappa), and beta adds to its centre's covariance weight."""
    rules = {3.0: Ghkf(points=3).rule(2), 2.0: Ckf().rule(2), 0.25 * 5: Ukf(alpha=0.5, beta=2, kappa=3).rule(2)}
    for fourth_moment, (points, weights, _) in rules.items():
        moments = [weights @ points[:, 1] ** power for power in range(5)]
        assert moments == pytest.approx([1, 0, 1, 0, fourth_moment])
        assert weights @ points.prod(axis=1) == pytest.approx(0)
    unscented = rules[0.25 * 5]
    np.testing.assert_allclose(unscented.covariance_weights - unscented.weights, [1 - 0.25 + 2, 0, 0, 0, 0])
