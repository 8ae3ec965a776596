"""Matching the arguments of a call to their names, by NumPy's own signature of the function."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from inspect import Parameter, Signature, signature

import numpy as np

from mcfilter.errors import Untraceable
from mcfilter.trace.graph import Value

# Before NumPy 2.4, a function that is written in C has no signature. These follow NumPy's reference.
_OF_C_FUNCTIONS: dict[Callable[..., object], Callable[..., None]] = {
    np.array: lambda object, dtype=None, *, copy=True, order="K", subok=False, ndmin=0: None,
    np.asarray: lambda a, dtype=None, order=None, *, device=None, copy=None: None,
    np.asanyarray: lambda a, dtype=None, order=None, *, device=None, copy=None: None,
    np.zeros: lambda shape, dtype=None, order="C", *, device=None: None,
    np.empty: lambda shape, dtype=None, order="C", *, device=None: None,
    np.empty_like: lambda prototype, dtype=None, order="K", subok=True, shape=None, *, device=None: None,
    np.concatenate: lambda arrays, axis=0, out=None, *, dtype=None, casting="same_kind": None,
    np.where: lambda condition, x=None, y=None: None,
    np.dot: lambda a, b, out=None: None,
    np.inner: lambda a, b: None,
    np.vdot: lambda a, b: None,
    np.copyto: lambda dst, src, casting="same_kind", where=True: None,
    np.shares_memory: lambda a, b, max_work=None: None,
    np.may_share_memory: lambda a, b, max_work=None: None,
    np.putmask: lambda a, mask, values: None,
}


@cache
def signature_of(function: Callable[..., object]) -> Signature:
    """For a function whose arguments have no fixed names, such as np.arange, one that takes any."""
    if function in (np.arange, np.result_type):
        return signature(lambda *args, **options: None)
    try:
        return signature(function)
    except ValueError:
        return signature(_OF_C_FUNCTIONS[function])


def _is_default(value: Value, default: Value) -> bool:
    return value is default or (
        type(value) is type(default) and isinstance(value, int | float | str) and value == default
    )


def bound(
    function: Callable[..., object], args: Sequence[Value], options: Mapping[str, Value]
) -> tuple[list[Value], dict[str, Value]]:
    """The required arguments in their order, and by name the optional ones that differ from their defaults."""
    parameters = signature_of(function).parameters
    try:
        given = signature_of(function).bind(*args, **options).arguments
    except TypeError as error:
        raise Untraceable(f"NumPy's `{function.__name__}` does not take these arguments: {error}") from error
    required: list[Value] = []
    optional: dict[str, Value] = {}
    for name, value in given.items():
        parameter = parameters[name]
        if parameter.kind is Parameter.VAR_POSITIONAL:
            required += value
        elif parameter.kind is Parameter.VAR_KEYWORD:
            optional |= value
        elif parameter.default is Parameter.empty:
            required.append(value)
        elif not _is_default(value, parameter.default):
            optional[name] = value
    return required, optional
