"""What of NumPy is traced. The tracer, its differential test and the list in docs/traced-numpy.md all read this table.

An implementation takes NumPy's required arguments in their order, and the optional ones by name. A function, a
method or a keyword that is not here is refused.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from inspect import Parameter, signature
from typing import NamedTuple

import numpy as np

from mcfilter.trace import arranging, numpy_functions, numpy_linalg, reductions
from mcfilter.trace.array import as_array, dtype_of
from mcfilter.trace.graph import Value
from mcfilter.trace.ufuncs import PAIRED_FUNCTIONS, SCALAR_FUNCTIONS

Implementation = Callable[..., Value]


class Entry(NamedTuple):
    """`keywords` are the optional arguments that are handled. `out` is handled too, wherever NumPy has it."""

    name: str  # within the numpy module
    implementation: Implementation
    keywords: tuple[str, ...]


def keywords_of(implementation: Implementation) -> tuple[str, ...]:
    parameters = signature(implementation).parameters.values()
    return tuple(each.name for each in parameters if each.default is not Parameter.empty)


def _entries(names: str, implementation: Implementation, like: Implementation | None = None) -> list[Entry]:
    """The keywords are the implementation's own, or those of the function `like`, to which it passes them."""
    return [Entry(name, implementation, keywords_of(like or implementation)) for name in names.split()]


def function_named(name: str) -> Implementation | None:
    """None if the installed NumPy is too old to have it."""
    return reduce(lambda owner, part: getattr(owner, part, None), name.split("."), np)  # type: ignore[arg-type, return-value]


def _through(helper: Implementation, **keywords: str) -> list[Entry]:
    """Functions that the helper runs by NumPy's own code, each with the keywords that may be passed to it."""
    return [Entry(name, partial(helper, function_named(name)), tuple(keywords[name].split())) for name in keywords]


_max = partial(reductions.extreme, np.maximum)
_min = partial(reductions.extreme, np.minimum)
_argmax = partial(reductions.first_place, np.maximum)
_argmin = partial(reductions.first_place, np.minimum)
_cumsum = partial(reductions.accumulated, np.add)
_cumprod = partial(reductions.accumulated, np.multiply)

GROUPS: dict[str, list[Entry]] = {
    "Reductions": [
        *_entries("sum", reductions.total),
        *_entries("prod", reductions.product),
        *_entries("nansum", partial(reductions.replacing_nan, reductions.total, 0.0), like=reductions.total),
        *_entries("nanprod", partial(reductions.replacing_nan, reductions.product, 1.0), like=reductions.product),
        *_entries("max amax", _max),
        *_entries("min amin", _min),
        *_entries("nanmax", partial(reductions.extreme, np.fmax)),
        *_entries("nanmin", partial(reductions.extreme, np.fmin)),
        *_entries("argmax", _argmax),
        *_entries("argmin", _argmin),
        *_entries("nanargmax", partial(reductions.replacing_nan, _argmax, -math.inf), like=_argmax),
        *_entries("nanargmin", partial(reductions.replacing_nan, _argmin, math.inf), like=_argmin),
        *_entries("ptp", reductions.peak_to_peak),
        *_entries("count_nonzero", reductions.count_nonzero),
        *_entries("all", reductions.all_true),
        *_entries("any", reductions.any_true),
        *_entries("cumsum", _cumsum),
        *_entries("cumprod", _cumprod),
        *_entries("nancumsum", partial(reductions.replacing_nan, _cumsum, 0.0), like=_cumsum),
        *_entries("nancumprod", partial(reductions.replacing_nan, _cumprod, 1.0), like=_cumprod),
        *_entries("cumulative_sum", partial(reductions.cumulative, np.add)),
        *_entries("cumulative_prod", partial(reductions.cumulative, np.multiply)),
        *_entries("mean", reductions.mean),
        *_entries("nanmean", partial(reductions.skipping_nan, reductions.mean), like=reductions.mean),
        *_entries("var", reductions.variance),
        *_entries("std", reductions.deviation, like=reductions.variance),
        *_entries("nanvar", partial(reductions.spread_skipping_nan, reductions.variance), like=reductions.variance),
        *_entries("nanstd", partial(reductions.spread_skipping_nan, reductions.deviation), like=reductions.variance),
        *_entries("average", reductions.average),
        *_entries("cov", reductions.covariance),
        *_entries("corrcoef", reductions.correlation),
        *_entries("trace", reductions.trace),
    ],
    "Choices, tests and rounding": [
        *_entries("where", numpy_functions.where),
        *_entries("select", numpy_functions.select),
        *_entries("choose", numpy_functions.choose),
        *_entries("clip", numpy_functions.clip),
        *_entries("nan_to_num", numpy_functions.nan_to_num),
        *_entries("round around", numpy_functions.rounded),
        *_entries("fix", lambda x: np.trunc(x)),
        *_entries("isposinf", lambda x: x == math.inf),
        *_entries("isneginf", lambda x: x == -math.inf),
        *_entries("isclose", numpy_functions.isclose),
        *_entries(
            "allclose", lambda a, b, **tolerances: np.all(np.isclose(a, b, **tolerances)), numpy_functions.isclose
        ),
        *_entries("array_equal", numpy_functions.array_equal),
        *_entries("real real_if_close", lambda x: x),
        *_entries("isreal", lambda x: x.imag == 0),
        *_entries("iscomplex", lambda x: x.imag != 0),
        *_entries("imag", lambda x: x.imag),
        *_entries("angle", lambda x: np.arctan2(0.0, x * 1.0)),
    ],
    "Differences, tables and polynomials": [
        *_entries("diff", numpy_functions.diff),
        *_entries("unwrap", numpy_functions.unwrap),
        *_entries("interp", numpy_functions.interp),
        *_entries("sinc", numpy_functions.sinc),
        *_entries("linspace", numpy_functions.linspace),
        *_entries("logspace", numpy_functions.logspace),
        *_entries("polyval", numpy_functions.polyval),
        *_through(
            numpy_functions.entry_by_entry,
            polyadd="",
            polysub="",
            polyder="m",
            polyint="m",
            vander="N increasing",
            convolve="mode",
            correlate="mode",
            ediff1d="to_end to_begin",
            trapezoid="x dx axis",
        ),
        Entry("gradient", numpy_functions.gradient, ("axis", "edge_order")),
        Entry("apply_along_axis", numpy_functions.apply_along_axis, ()),
    ],
    "Products and linear algebra": [
        *_entries("dot", numpy_linalg.dot),
        *_entries("vdot", lambda left, right: numpy_linalg.matmul(np.ravel(left), np.ravel(right))),
        *_entries("inner", numpy_linalg.inner),
        *_entries("outer linalg.outer", numpy_linalg.outer),
        *_entries("kron", numpy_functions.kron),
        *_entries("cross", numpy_linalg.cross),
        *_entries("linalg.cross", lambda left, right, axis=-1: numpy_linalg.cross(left, right, axis=axis)),
        *_entries("tensordot linalg.tensordot", numpy_linalg.tensordot),
        *_entries("einsum", numpy_linalg.einsum),
        *_entries("linalg.matmul", numpy_linalg.matmul),
        *_entries("linalg.vecdot", numpy_linalg.vecdot),
        *_entries("linalg.multi_dot", lambda arrays: reduce(numpy_linalg.matmul, arrays)),
        *_entries("linalg.matrix_power", numpy_linalg.matrix_power),
        *_entries("linalg.solve", numpy_linalg.solve),
        *_entries("linalg.inv", numpy_linalg.inv),
        *_entries("linalg.det", numpy_linalg.det),
        *_entries("linalg.slogdet", numpy_linalg.slogdet),
        *_entries("linalg.cholesky", numpy_linalg.cholesky),
        *_entries("linalg.qr", numpy_linalg.qr),
        *_entries("linalg.norm", numpy_linalg.norm),
        *_entries("linalg.vector_norm", numpy_linalg.vector_norm),
        *_entries(
            "linalg.matrix_norm", lambda x, ord="fro", keepdims=False: np.linalg.norm(x, ord, (-2, -1), keepdims)
        ),
        *_entries("linalg.trace", lambda x, offset=0, dtype=None: reductions.trace(x, offset, -2, -1, dtype)),
        *_entries("linalg.diagonal", lambda x, offset=0: np.diagonal(x, offset, -2, -1)),
        *_entries("linalg.matrix_transpose", lambda x: x.mT),
    ],
    "Shapes and views": [
        *_entries("shape", numpy_functions.shape),
        *_entries("ndim", lambda array: len(numpy_functions.shape(array))),
        *_entries("size", numpy_functions.size),
        *_entries("result_type", numpy_functions.result_type),
        *_entries("isrealobj", lambda array: dtype_of(array).kind != "c"),
        *_entries("iscomplexobj", lambda array: dtype_of(array).kind == "c"),
        *_through(
            arranging.viewed,
            reshape="shape newshape order copy",
            ravel="order",
            transpose="axes",
            matrix_transpose="",
            swapaxes="",
            moveaxis="",
            rollaxis="start",
            squeeze="axis",
            expand_dims="",
            broadcast_to="",
            diagonal="offset axis1 axis2",
            flip="axis",
            flipud="",
            fliplr="",
            rot90="k axes",
            split="axis",
            array_split="axis",
            hsplit="",
            vsplit="",
            dsplit="",
            unstack="axis",
            roll="axis",
            tile="",
            repeat="axis",
            delete="axis",
            resize="",
        ),
        *_through(arranging.each_viewed, atleast_1d="", atleast_2d="", atleast_3d=""),
        *_through(arranging.viewed, **{"fft.fftshift": "axes", "fft.ifftshift": "axes"}),
        *_through(arranging.viewed, **{"lib.stride_tricks.sliding_window_view": "axis"}),
        *_through(arranging.overlap, shares_memory="", may_share_memory=""),
        *_entries("ix_", arranging.open_grid),
        *_entries("broadcast_arrays", arranging.broadcast_arrays),
        *_entries("diag_indices_from", lambda square: np.diag_indices(len(square), square.ndim)),
        *_entries("tril_indices_from", lambda matrix, k=0: np.tril_indices(len(matrix), k, matrix.shape[1])),
        *_entries("triu_indices_from", lambda matrix, k=0: np.triu_indices(len(matrix), k, matrix.shape[1])),
    ],
    "Joining and picking": [
        *_entries("concatenate", arranging.concatenate),
        *_entries("stack", arranging.stack),
        *_entries("vstack", arranging.vstack),
        *_entries("hstack", arranging.hstack),
        *_entries("dstack", arranging.dstack),
        *_entries("column_stack", arranging.column_stack),
        *_entries("block", arranging.block),
        *_entries("append", arranging.append),
        *_entries("insert", arranging.insert),
        *_entries("pad", arranging.pad),
        *_entries("meshgrid", arranging.meshgrid),
        *_entries("diag", arranging.diag),
        *_entries("diagflat", lambda array, k=0: arranging.diag(array.ravel(), k)),
        *_entries("tril", partial(arranging.triangle, np.tril)),
        *_entries("triu", partial(arranging.triangle, np.triu)),
        *_entries("take", arranging.take),
        *_entries("take_along_axis", arranging.take_along_axis),
        *_entries("compress", arranging.compress),
        *_entries("extract", lambda condition, array: arranging.compress(np.ravel(condition), array)),
    ],
    "Making and writing": [
        *_entries("copy", lambda array, order="K": as_array(array).copy(order)),
        *_entries("astype", lambda array, dtype, copy=True: array.astype(dtype, copy=copy)),
        *_entries("zeros_like empty_like", partial(arranging.filled_like, 0.0)),
        *_entries("ones_like", partial(arranging.filled_like, 1.0)),
        *_entries("full_like", arranging.full_like),
        *_entries("copyto", arranging.copyto),
        *_entries("put", arranging.put),
        *_entries("putmask", arranging.putmask),
        *_entries("put_along_axis", arranging.put_along_axis),
        *_entries("fill_diagonal", arranging.fill_diagonal),
    ],
    "With `like=` a traced value": [
        *_entries("array", arranging.array),
        *_entries("asarray asanyarray", arranging.asarray),
        *_entries("full", arranging.full),
        Entry("empty", partial(arranging.made, np.zeros), ("dtype", "order")),
        *_through(
            arranging.made,
            zeros="dtype order",
            ones="dtype order",
            eye="M k dtype order",
            identity="dtype",
            tri="M k dtype",
            arange="start stop step dtype",
        ),
    ],
}
FUNCTIONS: dict[Implementation, Entry] = {
    function: entry for group in GROUPS.values() for entry in group if (function := function_named(entry.name))
}

# The ufuncs that work on rows and columns, by name, since NumPy 2.0 has only the first two.
MATRIX_UFUNCS: dict[str, Implementation] = {
    "matmul": numpy_linalg.matmul,
    "vecdot": numpy_linalg.vecdot,
    "matvec": lambda matrix, vector: numpy_linalg.matmul(matrix, as_array(vector)[..., None])[..., 0],
    "vecmat": lambda vector, matrix: numpy_linalg.matmul(as_array(vector)[..., None, :], matrix)[..., 0, :],
}
ELEMENTWISE_UFUNCS: tuple[np.ufunc, ...] = (*SCALAR_FUNCTIONS, *PAIRED_FUNCTIONS)
UFUNC_METHODS: dict[str, tuple[str, ...]] = {
    "__call__": ("out", "where", "dtype", "casting"),
    "outer": ("out", "where", "dtype", "casting"),
    "reduce": ("out", "axis", "dtype", "keepdims", "initial", "where"),
    "accumulate": ("out", "axis", "dtype"),
    "at": (),
}

# An array's methods that are the functions of the same name, and those that the traced array defines itself.
FUNCTION_METHODS = (
    *("all", "any", "argmax", "argmin", "choose", "clip", "conj", "conjugate", "cumprod", "cumsum", "diagonal", "dot"),
    *("max", "mean", "min", "prod", "put", "ravel", "repeat", "round", "squeeze", "std", "sum", "swapaxes", "take"),
    *("trace", "var"),
)
# `Array` defines these itself. They are listed for the test against NumPy, and for the manual.
ARRAY_ATTRIBUTES = (
    *("T", "astype", "copy", "dtype", "fill", "flat", "flatten", "imag", "item", "mT", "ndim", "real", "reshape"),
    *("shape", "size", "tolist", "transpose", "view"),
)

# What to write for some of the rest.
ADVICE = {
    **dict.fromkeys(
        ("eig", "eigh", "eigvals", "eigvalsh", "svd", "svdvals"),
        "for a root of a covariance use np.linalg.cholesky, or mcfilter.maths.inverse_root for a symmetric one",
    ),
    **dict.fromkeys(("pinv", "lstsq", "polyfit"), "use np.linalg.solve or np.linalg.qr"),
    **dict.fromkeys(
        ("sort", "argsort", "median", "partition", "percentile", "quantile"),
        "np.min, np.max, np.argmin and np.argmax are",
    ),
    **dict.fromkeys(("searchsorted", "digitize"), "count the edges below a value, as in np.sum(edges < value)"),
    **dict.fromkeys(
        ("nonzero", "flatnonzero", "argwhere", "unique"), "its length would not be known; use np.where(mask, a, b)"
    ),
    **dict.fromkeys(("piecewise", "place"), "use np.where or np.select"),
    **dict.fromkeys(("poly", "polymul"), "multiply polynomials with np.convolve"),
}
