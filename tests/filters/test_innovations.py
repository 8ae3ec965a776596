"""Every filter's normalized innovations and log-likelihood, on which the warnings of misfit and the fits rest."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import mcfilter
from mcfilter.engine.replay import tracks
from mcfilter.study.case import Outset
from mcfilter.study.plan import expand, outline

H = np.array([[1.0], [-2.0]])
R = np.array([[1.0, 0.4], [0.4, 2.0]])
SAMPLES = np.array([[1.5, -1.0], [-0.5, np.nan], [0.2, 2.5]])


def kalman_fits():
    mean, P = np.array([0.5]), np.array([[2.0]])
    innovations, log_likelihoods = np.zeros(SAMPLES.shape), []
    for row, sample in enumerate(SAMPLES):
        seen = ~np.isnan(sample)
        innovation, S = (sample - H @ mean)[seen], (H @ P @ H.T + R)[np.ix_(seen, seen)]
        innovations[row, seen] = np.linalg.solve(np.linalg.cholesky(S), innovation)
        log_likelihoods.append(multivariate_normal(cov=S).logpdf(innovation))
        K = P @ H[seen].T @ np.linalg.inv(S)
        mean = 0.8 * (mean + K @ innovation)
        P = 0.64 * (P - K @ S @ K.T) + 1
    return innovations, log_likelihoods


@pytest.mark.parametrize(
    ("spec", "tolerance"),
    [
        ("ukf", 1e-10),
        ("imm", 1e-10),
        ("mixture:components=2", 1e-10),
        ("enkf:members=40000", 0.05),
        ("particle:particles=40000", 0.05),
        ("gaussian-particle:particles=40000", 0.05),
    ],
)
def test_on_a_linear_model_they_are_kalmans(spec, tolerance):
    model = {"states": ["x"], "transition": ["0.8*x"], "noise": [1.0], "observation": ["x", "-2*x"]}
    study = mcfilter.Study(
        model=model | {"observation_noise": R.tolist()}, initial={"mean": [0.5], "variances": [2.0]}, filters=[spec]
    )
    [case] = expand(outline(study, {}), recording=Outset(0.0, 2.0, 1.0))
    [track] = tracks(case, np.arange(3.0), SAMPLES)
    innovations, log_likelihoods = kalman_fits()
    np.testing.assert_allclose(np.nan_to_num(track.innovations), innovations, atol=tolerance)
    np.testing.assert_allclose(track.log_likelihoods, log_likelihoods, atol=tolerance)
