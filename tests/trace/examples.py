# ruff: noqa: E501
"""Calls of everything in the table of traced NumPy, as text that is run on plain arrays and on stand-ins alike.

A line is an expression, or statements that end in one. A keyword of the table that no line uses fails a test.
"""

import itertools

import numpy as np

from mcfilter.trace import table

INPUTS = {
    "x": [[0.5, -1.25, 3.0, 2.0], [-2.5, 0.75, 0.75, -0.125]],
    "w": [[1.0, 0.5, 2.0, 4.0], [3.0, 1.5, 0.25, 1.0]],  # positive
    "n": [[np.nan, 2.0, -np.inf, 0.5], [1.0, np.nan, -3.0, np.inf]],
    "s": [1.5, -0.75],
    "A": [
        [[2.0, -1.0, 0.5], [0.25, 3.0, -2.0], [1.5, 0.0, 4.0]],
        [[0.0, 2.0, 1.0], [-3.0, 0.5, 1.0], [1.0, 1.0, -2.5]],
    ],
    "B": [[[1.0, -2.0, 0.5], [4.0, 0.25, -1.5]], [[-0.5, 3.0, 3.0], [2.0, -1.0, 0.0]]],
}
INPUTS = {name: np.array(values) for name, values in INPUTS.items()}
DERIVED = {
    "m": "x > 0.6",
    "k": "(2 * x).astype(int)",
    "i": "np.argmax(x[:3])",
    "S": "A @ A.T + np.eye(3)",
    "C": "np.stack([B, 2 * B - 1])",
    "N": "np.stack([np.where(np.isinf(n), 1.0, n), x])",
}


def lines(text):
    return [line.strip() for line in text.strip().splitlines()]


def with_each(names, *calls):
    return [f"np.{name}({call})" for name, call in itertools.product(names.split(), calls)]


_AXES = ("B", "B, -1", "B, axis=0, keepdims=True", "s", "m", "k")
REDUCTIONS = [
    *with_each("sum prod max amax min amin mean var std all any count_nonzero", *_AXES, "C, (0, -1)", "x, ()"),
    *with_each("ptp", "B", "B, -1", "k, axis=0, keepdims=True"),
    *with_each("sum prod max min argmax argmin mean cumsum", "n"),
    *with_each("argmax argmin nanargmax nanargmin", *_AXES, "B, keepdims=True"),
    *with_each("nansum nanprod nanmax nanmin nanmean nanvar nanstd", "N", "N, 0, keepdims=True"),
    *with_each("nansum nanprod nanmean nanvar nanstd", "N, 1, where=w > 0.6"),
    *with_each("nanargmax nanargmin nancumsum nancumprod", "N", "N, 1"),
    *with_each("sum prod nansum nanprod", "x, None, int", "m, dtype=bool", "k, dtype=float", "x[:0]"),
    *with_each("sum prod max amax min amin nansum nanprod nanmax nanmin", "B, 1, initial=2.5, where=B > 0.3"),
    *with_each("mean var std nanmean nanvar nanstd", "k, dtype=float", "B, 1, where=B > -1.2"),
    *with_each("var std nanvar nanstd", "B, 1, ddof=1", "x, correction=1", "B, 0, mean=B.mean(0, keepdims=True)"),
    *with_each("all any", "B > 0, 0, where=B < 3", "m[:0]"),
    *with_each("cumsum cumprod nancumsum nancumprod", "B", "B, -1", "m", "x, dtype=int"),
    *with_each("cumulative_sum cumulative_prod", "x", "B, axis=1, include_initial=True", "m, dtype=float"),
    *with_each("average", "x", "x, weights=w", "B, 1, w[:3], True", "B, 0, returned=True", "k, weights=k * k"),
    *with_each("average", "B, -1, w[:3], keepdims=True", "C, (2, 0), B.T**2 + 1", "[1, 2, 3, 4], weights=w"),
    *with_each("cov", "x", "B", "x, w", "B, rowvar=False", "B, bias=True", "B, ddof=2", "k, dtype=float"),
    *with_each("cov", "x, aweights=w", "B, fweights=[1, 2, 3], aweights=w[:3]", "x, w, False", "A, A[:1].T, False"),
    *with_each("corrcoef", "x", "x, w", "A, rowvar=False, dtype=float"),
    *with_each("trace", "A", "A, 1", "C, 0, 1, 2", "A > 0", "A, dtype=int"),
    *with_each("sum mean max var", "B, 0, out=x[:3]"),
    *lines("""
        np.cumsum(w, out=x), x
        np.subtract.reduce(x)
        np.add.reduce(B, axis=None, dtype=float, keepdims=True, initial=1, where=B > 0)
        np.logical_or.reduce(B > 3), np.logical_xor.reduce(m), np.logaddexp.reduce(x), np.hypot.reduce(x)
        np.bitwise_and.reduce(k), np.add.reduce(m), np.add.reduce(B, out=x[:3])
        np.maximum.accumulate(B, axis=1), np.add.accumulate(m, dtype=float, out=w), np.subtract.accumulate(x)
        np.subtract.outer(x, w), np.add.outer(m, m), np.multiply.outer(s, x)
        np.add.outer(x[:2], k[:3], out=B, where=B > 0, dtype=float, casting="safe")
        np.add.at(x, [0, 0, 2], w[:3]); x
        np.multiply.at(A, ([0, 0], [1, 1]), s); np.negative.at(A, 2); A
        np.add.at(w, m.astype(int), x); w
    """),
]

CHOICES = lines("""
    np.where(m, x, 0), np.where(m, 1, 0), np.where(m, m, False), np.where(n, 1.0, k), np.where(s > 0, 1, x)
    np.select([x > 2, x > 0], [w, k], default=-1), np.select([m], [1])
    np.choose(m.astype(int), [x, w]), np.choose([0, 1, 1, 0], [k, 5])
    np.clip(x, 0, 1), np.clip(n, -1, np.inf), np.clip(x, None, w), np.clip(k, 0, 2), np.clip(x, 2, 1), np.clip(1.0, x, w)
    np.clip(x, a_min=0, a_max=None), x.clip(0), x.clip(max=1), s.clip(0, 1)
    np.clip(x, 0, 1, out=x)
    np.clip(x, min=0, max=1)
    np.nan_to_num(n), np.nan_to_num(n, True), np.nan_to_num(n, nan=1, posinf=9.0, neginf=s), np.nan_to_num(k)
    np.nan_to_num(n, copy=False)
    np.round(x), np.round(x, 1), np.around(x * 77, -1), np.round(k * 7, -1), np.round(k), np.around(s, 1), round(s)
    np.fix(x), np.isposinf(n), np.isneginf(n)
    np.isclose(n, n), np.isclose(n, n, equal_nan=True), np.isclose(x, w, rtol=0.6, atol=0.1)
    np.allclose(x, x + 1e-9), np.allclose(n, n, 0.1, 0.1, True), np.array_equal(x, w), np.array_equal(n, n, True)
    np.real(x), np.imag(w), np.angle(x), np.real_if_close(s), x.imag, np.isreal(x), np.iscomplex(x)
""")

DIFFERENCES = lines("""
    np.diff(x), np.diff(m), np.diff(k, 2), np.diff(B, axis=0), np.diff(B, prepend=0, append=B[:, :1])
    np.unwrap(4 * x), np.unwrap(B, axis=0, period=2), np.unwrap(4 * x, discont=9)
    np.interp(x, [0, 1, 3], [5, 0, 2]), np.interp(n, [0, 2], [0, 5], left=-1, right=s), np.interp(s, np.cumsum(w), x)
    np.sinc(B), np.sinc(s), np.sinc(k)
    np.linspace(s, 3, 5), np.linspace(x, w, 3, False, axis=1), np.linspace(0, s, num=4, retstep=True)
    np.logspace(s, 2, 3), np.logspace(0, s, num=3, endpoint=False, base=2)
    np.polyval([1, -2, 3], x), np.polyval(x, s), np.polyval(x, [1, 2])
    np.polyadd(x, w[:2]), np.polysub(x, [1, 2]), np.polyder(x), np.polyder(x, m=2), np.polyint(x), np.polyint(x, m=2)
    np.vander(x), np.vander(x, N=2, increasing=True)
    np.convolve(x, w), np.convolve(x, [1, 2], mode="same"), np.correlate(x, w[:2]), np.correlate(x, w, "full")
    np.ediff1d(x), np.ediff1d(x, to_end=1.0, to_begin=s)
    np.trapezoid(x), np.trapezoid(x, w), np.trapezoid(B, dx=s, axis=0)
    np.gradient(x), np.gradient(B, s), np.gradient(A, [0, 1, 3], axis=1, edge_order=2)
    np.apply_along_axis(np.sum, 0, B), np.apply_along_axis(lambda row, by: np.outer(row, row) * by, 1, C, by=2)
""")

ALGEBRA = lines("""
    np.dot(B, A), np.dot(x, w), np.dot(s, x), np.dot(B, C.mT), np.dot(m, m), np.dot(k, k), np.dot(m, k)
    np.dot(B, w[:3], out=x[:2])
    (A > 0) @ (A > 1), m @ m, m @ w, k @ k, [1, 2] @ B, C @ A, np.linalg.matmul(B, A)
    np.vdot(B, B), np.inner(B, A), np.inner(s, x), np.outer(B, x), np.outer(m, m), np.linalg.outer(x, w)
    np.kron(B, A), np.kron(np.eye(2), x), np.kron(m, m), np.kron(s, x)
    np.cross(B, A[0]), np.cross(A, A.T, axis=0), np.cross(B.T, B, axisa=0, axisb=-1, axisc=0), np.cross(k[:3], [1, 2, 3])
    np.linalg.cross(A, A.T, axis=0), np.cross(A, B.T[:, [0, 1, 0]], axisb=0)
    np.tensordot(A, A), np.tensordot(B, A, 1), np.tensordot(x, w, 0), np.linalg.tensordot(C, B, axes=([0, 2], [0, 1]))
    np.einsum("ij,kj", B, A, optimize=True), np.einsum("i->", m), np.einsum("i,i", k, k, dtype=float)
    np.einsum("ii->i", A)
    np.einsum("ij->ji", B)
    np.vecdot(B, A[0]), np.vecdot(A, A, axis=0), np.linalg.vecdot(A, A.T, axis=0), np.vecdot(m, m)
    np.matvec(C, A[0]), np.vecmat(A[0], C.mT)
    np.linalg.multi_dot([B, A, A[0]]), *(np.linalg.matrix_power(A, power) for power in (0, 3, -2))
    np.linalg.matrix_power(np.stack([A, S]), 0), np.linalg.matrix_power(A > 0, 2)
    np.linalg.solve(A, B.T), np.linalg.solve(np.stack([A, S]), x[:3]), np.linalg.solve(np.eye(4) * 2, k)
    np.linalg.inv(A), np.linalg.det(A), np.linalg.slogdet(A), np.linalg.det((2 * A).astype(int))
    np.linalg.cholesky(S), np.linalg.cholesky(S + np.tril(A, -1), upper=True)
    np.linalg.qr(B.T), np.linalg.qr(B.T, "complete"), np.linalg.qr(A, mode="r")
    *(np.linalg.norm(x, order) for order in (None, 0, 1, 2, 3, -1, np.inf, -np.inf)), np.linalg.norm(m)
    *(np.linalg.norm(B, order, axes) for order in ("fro", 1, -1, np.inf, -np.inf) for axes in (None, (1, 0))),
    np.linalg.norm(C), np.linalg.norm(C, 1, (2, 0), True), np.linalg.norm(B, 1, axis=-1, keepdims=True)
    np.linalg.vector_norm(B), np.linalg.vector_norm(C, axis=(0, 2), ord=1, keepdims=True)
    np.linalg.matrix_norm(C), np.linalg.matrix_norm(C, ord=1, keepdims=True)
    np.linalg.trace(C, offset=1, dtype=int), np.linalg.diagonal(C, offset=1), np.linalg.matrix_transpose(B)
""")

# Each stands alone, since a result is also written to, which shows whether it is a view.
VIEWS = [
    *with_each("ravel transpose matrix_transpose squeeze flip flipud fliplr rot90 diagonal unstack copy", "B", "A.T"),
    *with_each("atleast_1d atleast_2d atleast_3d", "x", "s", "x, B"),
    *with_each("split array_split hsplit", "x, 2", "A, [1]"),
    *with_each("split array_split", "B, 3, axis=-1"),
    *lines("""
        np.shape(B), np.ndim(s), np.size(B), np.size(B, 1), np.isrealobj(x), np.iscomplexobj(x), len(B), B.ndim, B.size
        np.zeros(B.shape, np.result_type(k, m), like=x), x.dtype == float
        np.reshape(B, -1)
        np.reshape(B, (3, 2), order="F")
        np.reshape(B, shape=(3, 2), copy=True)
        np.ravel(B, "F")
        np.transpose(C, (1, 0, 2))
        np.swapaxes(C, 0, -1)
        np.moveaxis(C, 0, -1)
        np.rollaxis(C, 2, 1)
        np.squeeze(B[:1], axis=0)
        np.expand_dims(x, (0, -1))
        np.broadcast_to(x, (2, 4)), np.broadcast_arrays(B, s)[0]
        np.diagonal(C, 1, -1, 1)
        np.flip(C, (0, 2))
        np.rot90(C, 3, (1, 2))
        np.vsplit(A, 3)
        np.dsplit(C, [1])
        np.unstack(B, axis=1)
        np.unstack(x)
        np.roll(B, 1), np.roll(B, (1, -1), axis=(0, 1)), np.roll(x, 0)
        np.tile(x, 1), np.tile(m, (2, 2)), np.repeat(x, 1), np.repeat(B, [1, 2], axis=0), np.resize(x, (3, 3))
        np.delete(x, 1), np.delete(B, [0, 2], axis=1), np.delete(x, [])
        A[np.diag_indices_from(A)], B[np.tril_indices_from(B, 1)], B[np.triu_indices_from(B, k=1)]
        np.fft.fftshift(x), np.fft.fftshift(B, axes=1), np.fft.ifftshift(A), np.fft.ifftshift(A, axes=0)
        np.lib.stride_tricks.sliding_window_view(x, 2), np.lib.stride_tricks.sliding_window_view(B, 2, axis=1)
        np.shares_memory(x, x[1:]), np.shares_memory(x[::2], x[1::2]), np.may_share_memory(x, w)
        A[np.ix_(np.argmax(B, axis=1), [0, 2])], np.unstack(m), (A > 1).take(0), (2 * x)[np.array(1)]
        np.asarray(x)
        np.asarray(B.T[::-1])
        np.ascontiguousarray(B)
        np.array(x)
        x.view()
        B.T, x.real
        B.mT
        B.reshape(3, 2), A.T.reshape(-1), x.flatten(), w.copy()
        B.transpose(1, 0), x.astype(float), w.astype(float, copy=False)
        B.copy(order="F").T.ravel(), A.flatten("F")
        +x, w * 1, B + 0, A**1
        x[:, None], B[..., 0], A[::-1, 1:], w[[0, 1, 2, 3]]
        x[np.array([True, False, True, True])], B[[0, 1], [2, 0]], A[np.array(1)], w[[]]
        x.item(1), B.item(1, 2), B.tolist(), list(B.flat), B.flat[4], s.item()
        B[i % 2]
        A[:, i]
        A[i, i], x[i], x[i - 3], A[i, 1:], C[..., i], C[1, :, i]
        A[np.argmax(A, axis=1)], A[np.arange(3), np.argmin(A, axis=1)], A[:, np.argmax(B, axis=1)], x[[i, 0]]
        C[np.argmax(B, axis=0), :, np.argmax(A, axis=0)], np.asarray([5.0, 6.0, 7.0], like=x)[i]
    """),
]

JOINING = lines("""
    np.concatenate([x, k]), np.concatenate([m, m]), np.concatenate([B, A], None), np.concatenate([B, B], axis=-1)
    np.concatenate([x]), np.concatenate(B), np.concatenate([k, [1]])
    *(join([x, w], dtype=int, casting="unsafe") for join in (np.concatenate, np.stack, np.vstack, np.hstack)),
    np.stack([x, w], -1), np.stack([s, 1]), np.stack([s > 0, True]), np.hstack([B, B]), np.hstack([x, 1]), np.vstack([B, A])
    np.dstack([x, w]), np.column_stack([x[:2], B]), np.column_stack([C, C]), np.append(B, s), np.append(B, A, axis=0)
    np.block([[A, B.T], [B, np.eye(2)]]), np.block([x, s]), np.block([[[s]], [[1]]]), np.block([B, B])
    np.insert(x, 1, s), np.insert(B, [0, 2], 9, axis=1), np.insert(k, 0, 2.7), np.insert([1.0, 2.0], 1, x)
    np.pad(B, 1), np.pad(x, (1, 2), constant_values=(s, 7)), np.pad(x, 2, "reflect"), np.pad(m, 1, mode="wrap")
    np.meshgrid(x, w[:2]), np.meshgrid(x, [1, 2], indexing="ij", sparse=True, copy=True)
    np.meshgrid(x * 1, w * 1, copy=False)[0] + 0
    np.diag(x), np.diag(k, -1), np.diag(B, 1), np.diag(m), np.diagflat(B), np.diagflat(x, k=1)
    np.tril(B), np.triu(C, 1), np.tril(A > 0, -1), np.triu(x), np.tril(np.outer(n, n))
    np.take(B, 4), np.take(B, [2, 0], axis=1), np.take(x, [5, -9], mode="wrap"), np.take(x, k, mode="clip"), np.take(A, i, 1)
    np.take(w, [3, 2, 1, 0], out=x)
    np.take_along_axis(B, np.argmax(B, axis=1, keepdims=True), 1), np.take_along_axis(B, np.array([[1, 0, 1]]), axis=0)
    np.compress([True, False, True], B, axis=1), np.extract([1, 0, 0, 1], x)
""")

WRITING = [
    *with_each("zeros_like ones_like", "x", "m", "k", "x, int", "x, shape=(2, 2), order='F'"),
    *lines("""
        np.empty_like(x, int, "F", shape=(2, 3)).shape, np.empty((2, 3), int, "F", like=x).shape
        np.full_like(x, 2.7, dtype=int), np.full_like(k, s), np.full_like(x, s, shape=(2, 2), order="F")
        np.copy(B, order="F"), np.astype(x, int), np.astype(w, float, copy=False)
        x.astype(bool), (x * 90).astype(int).astype(np.int8), k.astype(np.uint8), m.astype(float), s.astype(int)
        np.array([s, 1], like=x), np.array(x, int, order="F", ndmin=2, like=x), np.array(w, copy=None, like=w)
        np.asarray(x, like=x), np.asarray(w, int, copy=True, like=x)
        np.asanyarray(x, like=x), np.asanyarray(w, int, copy=True, like=x)
        np.zeros((2, 2), int, "F", like=x), np.ones((2, 2), bool, "F", like=x), np.identity(2, int, like=x)
        np.full(2, s, like=x), np.full((2, 2), s, int, "F", like=x), np.full(2, 1, like=x)
        np.eye(2, 3, 1, int, "F", like=x), np.tri(2, 3, 1, int, like=x)
        np.arange(3, like=x), np.arange(start=1, stop=7, step=2, dtype=float, like=x)
        np.copyto(x, w, where=m); np.copyto(k, w, casting="unsafe"); x, k
        np.put(B, [0, 4], x); x.put([7], s, mode="wrap"); np.put(w, i, 9); B, x, w
        np.putmask(x, m, [7, 8]); x
        np.put_along_axis(B, np.argmax(B, axis=1, keepdims=True), s, axis=1); B
        np.fill_diagonal(A, [1, 2]); np.fill_diagonal(B, s); A, B
        tall = np.zeros((5, 2), like=x); np.fill_diagonal(tall, x, wrap=True); tall
        x.fill(s); A.flat[::2] = w[:2]; B.flat = w; x, A, B
        k[0] = 2.7; k[1:3] = w[:2]; m[0] = s; k, m
        x[1:] = x[:-1]; w[[0, 0, 1]] = B[0]; A += A.T; x, w, A
        x[m] = 0; A[A[:, 0] > 1] = B[0]; B[:, w[:3] > 0.7] = s; x, A, B
        A[x[:3] > 0, 1] = 9; A
        x[i] = 9; A[i, i] += 1; B[:, i] = w[:2]; x, A, B
        A[np.arange(3), np.argmax(A, axis=1)] = x[:3]; w[m.astype(int)] = x; A, w
        row = A[i]; row *= 10; A[i][0] += 1; A[:, 1] = 5; row + 0, A
        first, second = np.split(x, 2); first += 0.5 * second; x
        plain = np.asarray(x); plain += 1; x[0] = 5; plain[1] = plain[0] * 2; x *= 2; x, plain + 0
        np.divide(1.0, x, out=np.zeros_like(x), where=m), np.add(x, w, x), np.add(x, 1, dtype=int, casting="unsafe")
        np.divmod(x, w, out=(x, None)), np.modf(n)
        np.modf(s, x)
        2 // m, 2 % m
        total = s; total += 1; s, total
    """),
]

TYPES = lines("""
    m + (x > 2.5), m * m, m & ~m, m ^ True, m + 1, 1.0 * m, abs(m), m / 2, m == m[::-1]
    (s > 0) + (s > 1), (s > 0) * (s > 1), (s > 0) + 1, 1 - (s > 0), ~(s > 0), (s > 0) + True, (s > 0) * 2.5
    sum(m), sum([s > 0, s > 1]), np.sum([s > 0, s > 1]), np.array([s > 0, s > 1]).sum()
    k & 1, k | 6, k ^ k[::-1], ~k, k << 2, k >> 1, 1 << abs(k), k // 2, k % -3, k // 0, k / 2, k**2, 2 ** abs(k), -k
    i & 1, ~i, i // 2, 7 // (i + 1), i / 2, -i, i**2, i + 0.5, divmod(s, 0.4), 1 / (k * -1), 1 / (x / 9).astype(int)
    s + [1, 2], (1, 2) - s, s**0, 2**s, 7 % s, 7 // s, s.sum(), s.shape, np.float64(2) * s, x * np.float32(0.1)
    2 << k, k >> k, np.isscalar(s), np.trunc([s, 2 * s])[0] + 0.5
    k.astype(np.int8) * 100, k.astype(np.uint8) - 3, k.astype(np.int32).sum()
    np.abs(np.array([[1, -1j, -1, 1j]]) @ x), np.angle(np.exp(1j * x).mean()), ((x + 1j * w) / (s - 2j)).imag
    np.real(np.dot(x * 1j + 1, np.conj(w - 1j))), (-(s * 1j)).imag, np.sum(np.outer(x, [1j, 2]), axis=0)[0].imag
    x.all(), x.any(), B.argmax(1), B.argmin(), x.conj(), x.conjugate(), x.cumprod(), B.cumsum(0), B.diagonal(), x.dot(w)
    B.max(0), B.mean(1), B.min(), x.prod(), x.repeat(2), x.round(1), x.std(ddof=1), B.sum(0), x.take([1]), A.trace(), x.var()
    B.ravel(), A[:1].squeeze(), C.swapaxes(0, 1), m.astype(int).choose([x, w])
""")


def _ufunc_lines(ufunc):
    if ufunc.nin == 1:
        operands = ["x", "n", "s", "k", "m"]
    else:
        operands = ["x, w", "n, n[::-1]", "s, 2", "2.5, x", "k, 3", "m, m[::-1]", "x, abs(k)"]
    return [f"np.{ufunc.__name__}({each})" for each in operands]


UFUNCS = [line for ufunc in table.ELEMENTWISE_UFUNCS for line in _ufunc_lines(ufunc)]
GROUPS = {
    "reductions": REDUCTIONS,
    "choices": CHOICES,
    "differences": DIFFERENCES,
    "algebra": ALGEBRA,
    "views": VIEWS,
    "joining": JOINING,
    "writing": WRITING,
    "types": TYPES,
}
