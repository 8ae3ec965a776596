"""Traced code gives NumPy's numbers, at sizes that are written out and at sizes that are looped over."""

import numpy as np
import pytest
from scipy import linalg

from mcfilter.compiler.direct import Vectorized
from mcfilter.errors import Untraceable
from mcfilter.trace.control import iterate, map_rows
from mcfilter.trace.linalg import (
    cholesky,
    factored,
    inverse_root,
    solve_lower,
    solve_upper,
    symmetrized,
    triangularized,
)

LANES = 11
SIZES = pytest.mark.parametrize("size", [3, 9, 23])


def operands(size, lanes=LANES):
    square, wide = (np.random.default_rng(1).normal(size=(lanes, size, width)) for width in (size, size + 4))
    return square, wide, wide @ wide.swapaxes(1, 2)


def agree(ours, *arrays, theirs=None):
    """Compiled, and uncompiled too where `theirs` is other code."""
    found = Vectorized(lambda _, *inputs: ours(*inputs), *(array.shape[1:] for array in arrays))(*arrays)
    for lane in range(len(arrays[0])):
        expected, plain = ((own or ours)(*(array[lane].copy() for array in arrays)) for own in (theirs, ours))
        for at, (part, due) in enumerate(zip(found, expected, strict=True)):
            assert part[lane].shape == np.shape(due), at
            for values in (part[lane], plain[at]):
                np.testing.assert_allclose(values, due, rtol=1e-8, atol=1e-9, equal_nan=False, err_msg=f"result {at}")


def products(a, b, s):
    band = np.eye(len(a)) * 2 + np.eye(len(a), k=1)
    vectors = [a @ b[:, 1], b[:, 0] @ a, a[0] @ a[1], np.outer(a[0], b[1]), np.outer(a[0], a[0]), a.dot(a[0])]
    structured = [band @ b, np.tril(a) @ np.triu(a), np.diag(a[0]) @ b, b.T @ np.diag(a[0]) @ b, s - b @ b.T * 0.5]
    return [a @ b, b @ b.T + s, a @ symmetrized(s) @ a.T - s, s - a @ a, a + a.T, *vectors, *structured]


def contractions(a, b, s):
    stack = np.stack([a, s])
    return [
        np.einsum("ij,jk->ik", a, b),
        np.einsum("ij,jk,lk", a, s, a),
        np.einsum("ii", a),
        np.einsum("ii->i", a),
        np.einsum("i,ij,ik->jk", a[0], b, b),
        np.einsum("...ij,...jk->...ik", stack, stack),
        np.einsum("ij,ij->i", a, s),
        np.tensordot(stack, a),
        np.inner(a, a),
        stack @ b,
        np.linalg.multi_dot([a, s, b]),
        np.linalg.matrix_power(a * 0.3, 5),
    ]


def solvers(a, b, s):
    a[0, 0] = 0.0  # so that rows must be exchanged
    solves = [np.linalg.solve(a, b), np.linalg.solve(s, b[:, 0]), np.linalg.inv(a), np.linalg.inv(np.diag(a[1]))]
    factors = [np.linalg.cholesky(s), *np.linalg.qr(b.T), *np.linalg.qr(b), np.linalg.qr(a, mode="r")]
    return [
        *solves,
        *factors,
        *np.linalg.slogdet(a),
        np.linalg.det(a / 3),
        np.linalg.norm(b),
        np.linalg.norm(b, axis=0),
    ]


def writes_through_views(a, b, s):
    copy, row, turned = a.copy(), a[0], a.T
    row += 1.0
    a[1][2] -= b[0, 0]
    turned[:, 2] *= 2.0
    a[::2, 1:] = s[::2, :-1]
    a[[2, 0], [1, 1]] = b[0, :2]
    a.reshape(-1)[4] = 7.0
    np.fill_diagonal(s, a[1])
    s[s < 0] = 0.0
    made = np.zeros((2, len(a)), like=a)
    made[1], made[0, 0] = row, a[1, 2]
    b.flat[::3] = 0.5
    return [a, copy, row, turned, s, made, b]


def reductions_and_masks(a, b, s):
    sums = [b.sum(), b.sum(axis=0), b.mean(axis=1, keepdims=True), b.var(axis=0, ddof=1), np.cov(b), a.trace()]
    extremes = [b.max(axis=1), np.min(b), a[0].argmax(), np.argmin(b, axis=1), b[np.argmax(a[0])], np.cumsum(a[0])]
    masks = [np.where(a > 0, a, np.log(abs(a))), (a > 0) & ~(s >= 1), a == a.T, (a > 1).any(axis=0), np.clip(a, 0, 1)]
    return [*sums, *extremes, *masks, np.average(b, axis=0, weights=a[0] ** 2), (a[0, 0] < 0) * 2.0, np.prod(a[0])]


def functions_and_shapes(a, b, s):
    functions = [
        np.sin(a),
        np.arctan2(a, s),
        abs(a) ** 1.5,
        2**a,
        a % 0.7,
        np.floor(a),
        np.hypot(a, 1),
        np.exp(a[0, 0]),
    ]
    joined = [np.concatenate([a, b], axis=1), np.block([[a, b], [s, b]]), np.hstack([a[0], 1.0]), np.vstack([a[0], a])]
    moved = [np.roll(a, 1, axis=1), a[::-1].T, b.T.ravel(), a[np.ix_([2, 0], [1, 2])], np.tile(a[0], 2), b[[1, 1]]]
    return [*functions, *joined, *moved, np.kron(a[:2, :2], b[:2]), np.cross(a[0, :3], a[1, :3]), np.diag(a[0], 1)]


def loops(a, b, s):
    halved = iterate(lambda x, n: (abs(x).max() > 0.2, x / 2, n + 1), [a, 0.0], most=4)
    return [*map_rows(lambda row, other: (row * other.sum(), np.outer(row, row) @ a), a, b), *halved]


@SIZES
@pytest.mark.parametrize(
    "code", [products, contractions, solvers, writes_through_views, reductions_and_masks, functions_and_shapes, loops]
)
def test_traced_code_gives_numpys_numbers(code, size):
    agree(code, *operands(size))


def test_at_three_hundred_rows():
    def code(a, b, s):
        a[7][3] += 1.0
        return [np.linalg.solve(s, a[0]), np.linalg.cholesky(s), np.einsum("ij,kj->ik", a, a), np.where(a > 0, s, 0)]

    agree(code, *operands(300, 1))


@SIZES
def test_factors(size):
    def ours(a, b, s):
        general, root = factored(s + a * 0.1, is_symmetric=False), cholesky(s)
        solves = [factored(s).solve(b), general.solve(b), solve_upper(root.T, b), solve_lower(root, b)]
        return [root, triangularized(b), factored(s).log_determinant(), *solves]

    def theirs(a, b, s):
        root, solve = np.linalg.cholesky(s), np.linalg.solve
        return [
            root,
            root,
            np.linalg.slogdet(s)[1],
            solve(s, b),
            solve(s + a * 0.1, b),
            solve(root.T, b),
            solve(root, b),
        ]

    agree(ours, *operands(size), theirs=theirs)


@SIZES
def test_a_singular_matrix_has_a_root(size):
    thin = operands(size)[1][:, :, :1] * np.arange(size)[:, None]
    agree(lambda b: [cholesky(b @ b.T) @ cholesky(b @ b.T).T], thin, theirs=lambda b: [b @ b.T])


@SIZES
@pytest.mark.parametrize("rank", [1, 100])
def test_inverse_root_from_mild_to_badly_conditioned(size, rank):
    columns = operands(size)[1][:, :, :rank]
    surplus = columns @ columns.swapaxes(1, 2) * np.logspace(-6, 6 if rank > 1 else 4, LANES)[:, None, None]
    agree(lambda s: [inverse_root(s)], surplus, theirs=lambda s: [np.linalg.inv(linalg.sqrtm(np.eye(size) + s))])


def plain_array_written_into(a):
    np.zeros(3)[0] = a[0, 0]


def plain_array_added_to(a):
    total = np.zeros(3)
    total += a[0]


@pytest.mark.parametrize(
    ("code", "advice"),
    [
        (lambda a: a[0, 0] == 1 and a, "np.where"),
        (lambda a: max(a[0]), "np.maximum"),
        (lambda a: 0.5 in list(a[0]), "np.where"),
        (lambda a: a[a > 0], "np.where"),
        (lambda a: float(a[0, 0]), "NumPy's functions"),
        (np.linalg.eigh, "cholesky"),
        (np.sort, "argmin"),
        (np.fft.fft, "`fft` is not traced"),
        (plain_array_written_into, "zeros_like"),
        (plain_array_added_to, "a = a . b"),
    ],
)
def test_what_cannot_be_traced_says_what_to_write(code, advice):
    with pytest.raises(Untraceable, match=advice):
        Vectorized(lambda _, a: [code(a)], (3, 3))


@pytest.mark.parametrize("size", [7, 18, 40])
def test_a_symmetric_product_is_symmetric_to_the_bit(size):
    """Chaos would grow any difference between a covariance's two triangles."""
    left, right = np.random.default_rng(1).normal(size=(2, 3, size, size))
    square = Vectorized(
        lambda _, A, B: [symmetrized(A @ B) @ np.eye(size, like=A), symmetrized(A @ B) * A], *[(size, size)] * 2
    )
    found, scaled = square(left, right)
    np.testing.assert_array_equal(found, found.swapaxes(1, 2))
    np.testing.assert_allclose(scaled / left, found, rtol=1e-14)
