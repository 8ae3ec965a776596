"""Each operation against NumPy, written out and as loops."""

import numpy as np
import pytest
from scipy import linalg

from mcfilter.compiler.direct import Vectorized
from mcfilter.trace.arrays import concatenate, taken
from mcfilter.trace.factors import cholesky, factored, inverse_root, over_root, triangular
from mcfilter.trace.matrices import gram, product, sandwich
from mcfilter.trace.rows import column_sums, largest_entry, map_rows

LANES = 11
SIZES = pytest.mark.parametrize(("size", "is_looped"), [(3, False), (2, True), (5, True), (23, True)])


def agree(ours, theirs, *arrays, is_looped):
    shapes = [array.shape[1:] for array in arrays]
    found = Vectorized(lambda _, *inputs: ours(*inputs), *shapes, is_looped=is_looped)(*arrays)
    for lane in range(LANES):
        for part, expected in zip(found, theirs(*(array[lane] for array in arrays)), strict=True):
            np.testing.assert_allclose(part[lane], expected, rtol=1e-9, atol=1e-9)


def operands(size):
    square, wide = (np.random.default_rng(1).normal(size=(LANES, size, width)) for width in (size, size + 4))
    return square, wide, wide @ wide.swapaxes(1, 2)


@SIZES
def test_products(size, is_looped):
    pattern = np.eye(size) * 2 + np.eye(size, k=1)
    agree(
        lambda a, b, s: [
            a @ b,
            gram(b, s),
            sandwich(a, s, s),
            a @ b[:, 1],
            b[:, 0] @ a,
            product(pattern, b),
            a[0] @ a[1],
        ],
        lambda a, b, s: [a @ b, b @ b.T + s, a @ s @ a.T + s, a @ b[:, 1], b[:, 0] @ a, pattern @ b, a[0] @ a[1]],
        *operands(size),
        is_looped=is_looped,
    )


@SIZES
def test_factors(size, is_looped):
    def ours(a, b, s):
        general, root = factored(s + a * 0.1, is_symmetric=False), cholesky(s)
        return [root, factored(s).solve(b), factored(s).log_determinant(), general.solve(b), over_root(root, b)]

    def theirs(a, b, s):
        root, solve = np.linalg.cholesky(s), np.linalg.solve
        return [root, solve(s, b), np.linalg.slogdet(s)[1], solve(s + a * 0.1, b), solve(root.T, b)]

    agree(ours, theirs, *operands(size), is_looped=is_looped)


@SIZES
def test_a_singular_matrix_has_a_root(size, is_looped):
    thin = operands(size)[1][:, :, :1] * np.arange(size)[:, None]
    agree(lambda b: [gram(cholesky(gram(b)))], lambda b: [b @ b.T], thin, is_looped=is_looped)


@SIZES
def test_inverse_root_from_mild_to_badly_conditioned(size, is_looped):
    surplus = operands(size)[2] * np.logspace(-6, 6, LANES)[:, None, None]
    expected = lambda s: [np.linalg.inv(linalg.sqrtm(np.eye(size) + s))]  # noqa: E731
    agree(lambda s: [inverse_root(s)], expected, surplus, is_looped=is_looped)


def test_triangular():
    agree(lambda b: [triangular(b)], lambda b: [np.linalg.cholesky(b @ b.T)], operands(4)[1], is_looped=False)


@SIZES
def test_views_maps_and_whatever_numpy_offers(size, is_looped):
    order = np.roll(np.arange(size), 1)

    def common(a, b):
        changed = a * 1.5
        changed[0, 1] = b[0, 0]
        return [changed, a[::-1].T - b[:, 0], np.outer(a[0], a[1]), a.trace(), a.diagonal() ** 2]

    agree(
        lambda a, b: [
            *common(a, b),
            map_rows(lambda row, other: row * column_sums(other), a, b),
            concatenate([taken(a, order), b.T]),
            largest_entry(abs(a[0])),
        ],
        lambda a, b: [*common(a, b), a * b.sum(1)[:, None], np.concatenate([a[order], b.T]), abs(a[0]).max()],
        *operands(size)[:2],
        is_looped=is_looped,
    )
