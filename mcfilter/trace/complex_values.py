"""Complex values, as a real and an imaginary part. They serve phasors and small Fourier sums, and cannot be changed."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from mcfilter.errors import Untraceable
from mcfilter.trace.array import COMPLEX_ADVICE, as_array, dtype_of, is_traced
from mcfilter.trace.graph import Traced, Value
from mcfilter.trace.types import FLOAT, Shape


class Complex(Traced, NDArrayOperatorsMixin):
    dtype = np.dtype(complex)

    def __init__(self, real: Value, imag: Value) -> None:
        self.shape: Shape = np.broadcast_shapes(np.shape(real), np.shape(imag))
        self.ndim = len(self.shape)
        self.size = int(np.prod(self.shape))
        self.real, self.imag = (np.broadcast_to(as_array(part).astype(FLOAT), self.shape)[()] for part in (real, imag))

    @property
    def T(self) -> Complex:
        return Complex(self.real.T, self.imag.T)

    def __len__(self) -> int:
        return len(self.real)

    def __iter__(self) -> Iterator[Complex]:
        return (self[row] for row in range(len(self)))

    def __getitem__(self, key: Value) -> Complex:
        return Complex(self.real[key], self.imag[key])

    def __setitem__(self, key: Value, value: Value) -> None:
        raise Untraceable(COMPLEX_ADVICE)

    def __getattr__(self, name: str) -> Value:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        if name not in ("conj", "conjugate", "dot", "mean", "sum"):
            raise Untraceable(COMPLEX_ADVICE)
        return partial(getattr(np, name), self)


def is_complex(value: Value) -> bool:
    if isinstance(value, list | tuple):
        return any(map(is_complex, value))
    return isinstance(value, Complex | complex) or (
        isinstance(value, np.ndarray | np.generic) and value.dtype.kind == "c"
    )


def _parts(value: Value) -> tuple[Value, Value]:
    if isinstance(value, Complex):
        return value.real, value.imag
    if not is_traced(value):
        return np.real(value), np.imag(value)
    if dtype_of(value).kind == "c":
        raise Untraceable(COMPLEX_ADVICE)
    return as_array(value).astype(FLOAT), np.zeros(np.shape(value))


def _linear(function: Callable[..., Value], *operands: Value) -> Complex:
    reals, imags = zip(*map(_parts, operands), strict=True)
    return Complex(function(*reals), function(*imags))


def _reduced(function: Callable[..., Value], value: Value, axis: Value = None) -> Complex:
    return _linear(partial(function, axis=axis), value)


def _bilinear(function: Callable[..., Value], left: Value, right: Value) -> Complex:
    """(a + ib)(c + id) = ac - bd + i(ad + bc)."""
    (a, b), (c, d) = _parts(left), _parts(right)
    return Complex(function(a, c) - function(b, d), function(a, d) + function(b, c))


def _quotient(top: Value, bottom: Value) -> Complex:
    c, d = _parts(bottom)
    length = np.hypot(c, d)
    return _bilinear(np.multiply, top, Complex(c / length / length, -d / length / length))


def _exp(value: Value) -> Complex:
    real, imag = _parts(value)
    return Complex(np.exp(real) * np.cos(imag), np.exp(real) * np.sin(imag))


COMPLEX_FUNCTIONS: dict[Callable[..., object], Callable[..., Value]] = {
    **{function: partial(_linear, function) for function in (np.add, np.subtract, np.negative)},
    **{function: partial(_bilinear, function) for function in (np.multiply, np.matmul, np.dot, np.outer)},
    **{function: partial(_reduced, function) for function in (np.sum, np.mean)},
    np.divide: _quotient,
    np.exp: _exp,
    np.conjugate: lambda value: Complex(value.real, -value.imag),
    np.absolute: lambda value: np.hypot(value.real, value.imag),
    np.angle: lambda value: np.arctan2(value.imag, value.real),
    np.real: lambda value: value.real,
    np.imag: lambda value: value.imag,
    np.shape: lambda value: value.shape,
    np.ndim: lambda value: value.ndim,
}
