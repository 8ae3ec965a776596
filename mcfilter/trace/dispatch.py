"""NumPy hands each call on traced values to this module, which finds it in the table or says what to write."""

# mypy: disable-error-code="arg-type, return-value, type-var, call-overload"

from collections.abc import Callable, Collection, Mapping, Sequence
from inspect import signature

import numpy as np

from mcfilter.errors import Untraceable
from mcfilter.trace import arranging, reductions, table
from mcfilter.trace.array import COMPLEX_ADVICE, Array, as_array, dtype_of, is_traced
from mcfilter.trace.complex_values import COMPLEX_FUNCTIONS, Complex, is_complex
from mcfilter.trace.graph import Traced, Value
from mcfilter.trace.signatures import bound
from mcfilter.trace.ufuncs import PAIRED_FUNCTIONS, applied

_ELEMENTWISE = frozenset(table.ELEMENTWISE_UFUNCS)
_WITHOUT_EFFECT = ("subok", "device", "like")  # a traced array has no subclasses, and lies on one device


def _refusal(name: str) -> Untraceable:
    advice = table.ADVICE.get(name, "write it with the functions that docs/traced-numpy.md lists")
    return Untraceable(f"NumPy's `{name}` is not traced: {advice}")


def _checked_keywords(name: str, options: Mapping[str, Value], handled: Collection[str]) -> dict[str, Value]:
    kept = {key: value for key, value in options.items() if key not in _WITHOUT_EFFECT}
    for key in kept:
        if key not in handled:
            others = f"Of its optional arguments it takes {', '.join(handled)}" if handled else "It takes no options"
            raise Untraceable(f"`{key}=` of NumPy's `{name}` is not traced; write the call without it. {others}")
    return kept


def _written_to(target: Value, result: Value, casting: str = "same_kind", where: Value = True) -> Value:
    """The `out=` of a call."""
    if isinstance(target, Complex):
        raise Untraceable(f"write `z = z + w` for `z += w`: {COMPLEX_ADVICE}")
    if np.broadcast_shapes(np.shape(result), np.shape(target)) != np.shape(target):
        raise ValueError(f"a result of shape {np.shape(result)} does not fit an output of shape {np.shape(target)}")
    arranging.copyto(target, result, casting, where)
    return target


def _of_complex(function: Callable[..., Value], args: Sequence[Value], options: Mapping[str, Value]) -> Value:
    if function not in COMPLEX_FUNCTIONS:
        raise Untraceable(f"`{function.__name__}`: {COMPLEX_ADVICE}")
    implementation = COMPLEX_FUNCTIONS[function]
    handled = {"axis"} & set(signature(implementation).parameters)
    return implementation(*args, **_checked_keywords(function.__name__, options, handled))


def on_function(function: Callable[..., Value], args: Sequence[Value], options: Mapping[str, Value]) -> Value:
    if function not in table.FUNCTIONS:
        raise _refusal(function.__name__)
    entry = table.FUNCTIONS[function]
    required, optional = bound(function, args, options)
    target = optional.pop("out", None)
    if is_complex(required) and function not in (np.isrealobj, np.iscomplexobj):
        result = _of_complex(function, required, optional)
    elif function is np.apply_along_axis:
        result = entry.implementation(*required, **optional)  # the keywords are for the user's function
    else:
        result = entry.implementation(*required, **_checked_keywords(entry.name, optional, entry.keywords))
    if target is None:
        return result
    return _written_to(target[0] if isinstance(target, tuple) else target, result)


def _updated_at(ufunc: np.ufunc, target: Value, key: Value, *operands: Value) -> None:
    """ufunc.at, which applies a repeated index once for each time that it occurs."""
    if not isinstance(target, Array):
        raise Untraceable(arranging.PLAIN_TARGET)
    places = np.arange(target.size).reshape(target.shape)
    places = (as_array(places) if is_traced(key) else places)[key]
    values = [np.broadcast_to(as_array(operand), np.shape(places)).ravel() for operand in operands]
    entries = target.flatten()
    for at, place in enumerate(np.ravel(places)):
        entries[place] = ufunc(entries[place], *(each[at] for each in values))
    target[...] = entries.reshape(target.shape)


def _elementwise_result(ufunc: np.ufunc, method: str, inputs: Sequence[Value], options: dict[str, Value]) -> Value:
    if method == "reduce":
        return reductions.reduced(ufunc, *inputs, **{"axis": 0} | options)
    if method == "accumulate":
        return reductions.accumulated(ufunc, *inputs, **{"axis": 0} | options)
    if method == "at":
        return _updated_at(ufunc, *inputs)
    if method == "outer":
        inputs = as_array(inputs[0])[(..., *[None] * np.ndim(inputs[1]))], as_array(inputs[1])
    if ufunc in PAIRED_FUNCTIONS:
        return PAIRED_FUNCTIONS[ufunc](*inputs, **_checked_keywords(ufunc.__name__, options, ()))
    return applied(ufunc, *inputs, **options)


def on_ufunc(ufunc: np.ufunc, method: str, inputs: Sequence[Value], options: dict[str, Value]) -> Value:
    name = ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}"
    is_elementwise = ufunc in _ELEMENTWISE and method in table.UFUNC_METHODS
    if not (is_elementwise or name in table.MATRIX_UFUNCS):
        raise _refusal(name)
    targets = options.pop("out", ())
    where = True
    if is_elementwise:
        options = _checked_keywords(name, options, table.UFUNC_METHODS[method])
        if method in ("__call__", "outer"):
            where = options.pop("where", True)
        elif targets and options.get("dtype") is None:
            options["dtype"] = np.result_type(dtype_of(inputs[0]), dtype_of(targets[0]))
    if is_complex(inputs) and method == "__call__":
        result = _of_complex(ufunc, inputs, options)
    elif is_elementwise:
        result = _elementwise_result(ufunc, method, inputs, options)
    else:
        handled = ("axis",) if name == "vecdot" else ()
        result = table.MATRIX_UFUNCS[name](*inputs, **_checked_keywords(name, options, handled))
    if not targets:
        return result
    casting = options.get("casting", "same_kind")
    if ufunc.nout == 1:
        return _written_to(targets[0], result, casting, where)
    # One output that is given sets the shape of all.
    shape = np.broadcast_shapes(*map(np.shape, targets))
    written = []
    for target, part in zip(targets, result, strict=True):
        if target is not None:
            part = _written_to(target, part, casting, where)
        elif np.shape(part) != shape:
            part = np.broadcast_to(part, shape).copy()
        written.append(part)
    return tuple(written)


def _clip_method(array: Value, min: Value = None, max: Value = None, *args: Value, **options: Value) -> Value:
    return np.clip(array, min, max, *args, **options)


def method_named(name: str) -> Callable[..., Value]:
    """An array's method, as a function of the array."""
    if name not in table.FUNCTION_METHODS:
        raise _refusal(name)
    if name in ("conj", "conjugate"):
        return lambda array: array  # not a copy, unlike the function
    return _clip_method if name == "clip" else getattr(np, name)


Traced.on_function = on_function
Traced.on_ufunc = on_ufunc
Array.method_named = method_named
