from itertools import product

import numpy as np
import pytest

from mcfilter.model.moments import CentralMoments
from mcfilter.model.polynomials import Polynomial, monomials


@pytest.mark.parametrize(("size", "degree", "rank"), [(1, 14, 1), (2, 10, 2), (2, 6, 1), (3, 6, 3)])
def test_moments_equal_gauss_hermite_quadrature(size, degree, rank):
    random = np.random.default_rng(1)
    mean, factor = random.normal(size=size), random.normal(size=(size, rank)) / 2
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    points = mean + np.array(list(product(nodes, repeat=rank))) @ factor.T
    weights = np.prod(list(product(weights / weights.sum(), repeat=rank)), axis=1)
    moments = CentralMoments(factor @ factor.T)
    for exponents in monomials(size, degree):
        ours = moments.mean(Polynomial({exponents: 1.0}, size, degree).shifted(list(mean)))
        assert ours == pytest.approx(weights @ np.prod(points ** np.array(exponents), axis=1), rel=1e-10, abs=1e-12)
