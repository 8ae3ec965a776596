"""A model's equations from a function f(x, t, p), which is called once, on stand-ins that collect SymPy expressions."""

import math
import operator
from collections.abc import Callable, Collection, Mapping
from typing import NoReturn

import numpy as np
import sympy

from mcfilter.errors import InputError, Untraceable, unknown
from mcfilter.model.reading import declared_states
from mcfilter.trace.graph import Value
from mcfilter.trace.types import Objects

_ROW = sympy.Symbol("i", integer=True)
_call = sympy.Function  # by name, so that SymPy rewrites nothing

_UFUNCS: dict[str, Callable[..., sympy.Basic]] = {
    **{name: _call(name) for name in "sin cos tan exp log sinh cosh tanh sign floor expm1 log1p log2 log10".split()},  # noqa: SIM905
    **{f"arc{name}": _call(f"a{name}") for name in ("sin", "cos", "tan", "tan2")},
    **{f"arc{name}": getattr(sympy, f"a{name}") for name in ("sinh", "cosh", "tanh")},
    **{"add": operator.add, "subtract": operator.sub, "multiply": operator.mul, "divide": operator.truediv},
    **{"power": operator.pow, "float_power": operator.pow, "negative": operator.neg, "positive": operator.pos},
    **{"remainder": _call("Mod"), "floor_divide": _call("quotient"), "ceil": sympy.ceiling, "conjugate": operator.pos},
    **{"absolute": _call("abs"), "fabs": _call("abs"), "sqrt": _call("sqrt"), "square": lambda x: x**2},
    **{"minimum": _call("min"), "maximum": _call("max"), "fmin": _call("min"), "fmax": _call("max")},
    **{"hypot": lambda x, y: _call("sqrt")(x**2 + y**2), "reciprocal": lambda x: 1 / x, "exp2": lambda x: 2**x},
    **dict.fromkeys(("deg2rad", "radians"), lambda x: x * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda x: x * (180 / math.pi)),
    **{"less": sympy.Lt, "less_equal": sympy.Le, "greater": sympy.Gt, "greater_equal": sympy.Ge},
    **{"equal": sympy.Eq, "not_equal": sympy.Ne, "logical_not": sympy.Not, "invert": sympy.Not},
    **{"logical_and": sympy.And, "bitwise_and": sympy.And, "logical_or": sympy.Or, "bitwise_or": sympy.Or},
}
_OF_CONDITIONS = (sympy.And, sympy.Or, sympy.Not)
_INSTEAD = "Write it with arithmetic, NumPy's elementary functions, np.where, np.interp, np.sum and @"


def _is_condition(value: object) -> bool:
    return isinstance(value, sympy.logic.boolalg.Boolean) and not isinstance(value, sympy.Expr)


def _inner(value: Value, is_number: bool = True) -> sympy.Basic:
    """A comparison in arithmetic is 1 or 0."""
    if isinstance(value, bool | np.bool_):
        return sympy.Integer(int(value)) if is_number else sympy.true if value else sympy.false
    if isinstance(value, _Term | sympy.Basic):
        own = value.expression if isinstance(value, _Term) else value
        return sympy.Piecewise((1, own), (0, True)) if is_number and _is_condition(own) else own
    if not isinstance(value, int | float | np.integer | np.floating):
        raise Untraceable(f"it gives {value!r} where a number is due")
    return (
        sympy.Integer(int(value))
        if float(value).is_integer() and abs(float(value)) < 2**31
        else sympy.Float(float(value))
    )


def _each(function: Callable[..., sympy.Basic], *operands: Value) -> Value:
    found = np.frompyfunc(lambda *own: _Term(function(*own)), len(operands), 1)(*map(_plain, operands))
    return found.view(_Terms) if isinstance(found, np.ndarray) else found


def _plain(value: Value) -> Value:
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    return np.asarray(value, object) if isinstance(value, _Term | _Terms) else value


class _Dispatching:
    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Value, **options: Value) -> Value:
        [out] = options.pop("out", [None])
        if ufunc is np.matmul or (method != "__call__" and ufunc in (np.add, np.multiply)):
            found = _viewed(getattr(ufunc, method)(*map(_plain, operands), **options))
        elif (function := _UFUNCS.get(ufunc.__name__)) and method == "__call__":
            found = _each(lambda *own: function(*(_inner(x, function not in _OF_CONDITIONS) for x in own)), *operands)
        else:
            raise Untraceable(
                f"np.{ufunc.__name__}{f'.{method}' * (method != '__call__')} cannot be traced. {_INSTEAD}"
            )
        if out is not None:
            out[...] = found
        return found if out is None else out

    def __array_function__(self, function: Value, _: object, args: tuple[Value, ...], options: Value) -> Value:
        if function is np.where:
            return _each(lambda flag, *sides: _chosen(_inner(flag, False), *map(_inner, sides)), *args)
        if function is np.clip and len(args) == 3:
            above = args[0] if args[1] is None else np.maximum(args[0], args[1])
            return above if args[2] is None else np.minimum(above, args[2])
        if function is np.sinc:
            return _each(lambda x: _call("sinc")(sympy.pi * _inner(x)), *args)
        if function is np.interp and len(args) == 3 and not options:
            return _each(lambda x: _call("interp")(_inner(x), *map(_table, args[1:])), args[0])
        if function is np.linalg.norm and len(args) == 1 and not options:
            return np.sqrt(np.sum(np.square(args[0])))
        if function is np.interp or function.__module__.startswith(("numpy.linalg", "numpy.fft")):
            raise Untraceable(f"this use of {function.__name__} cannot be traced. {_INSTEAD}")
        return _viewed(function(*_plain(args), **options))


def _chosen(condition: sympy.Basic, then: sympy.Expr, otherwise: sympy.Expr) -> sympy.Expr:
    return sympy.Piecewise((then, condition if _is_condition(condition) else sympy.Ne(condition, 0)), (otherwise, True))


def _viewed(found: Value) -> Value:
    if isinstance(found, list | tuple):
        return [_viewed(part) for part in found]
    return found.view(_Terms) if isinstance(found, np.ndarray) and found.dtype == object else found


def _table(points: Value) -> sympy.Symbol:
    """The parameter that np.interp was given whole."""
    names = [_inner(point) for point in points]
    bases = {getattr(name, "base", None) for name in names}
    if (
        len(bases) > 1
        or None in bases
        or [name.indices for name in names] != [(at,) for at in range(int(names[0].shape[0]))]
    ):
        raise Untraceable("np.interp takes its points from two whole parameters, as in np.interp(x[0], p.XS, p.YS)")
    return sympy.Symbol(str(bases.pop()))


class _Terms(_Dispatching, np.ndarray):  # type: ignore[misc]
    """An array of `_Term`s."""


class _Term(_Dispatching, np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, expression: sympy.Basic) -> None:
        self.expression = expression

    def __getattr__(self, name: str) -> Value:
        """NumPy applies `sin` to a plain array of objects by calling that method of each."""
        if name not in _UFUNCS:
            raise AttributeError(name)
        return lambda *others: getattr(np, name)(self, *others)

    def __bool__(self) -> NoReturn:
        raise Untraceable(
            "`if`, `while`, `min` and `max` cannot look at a state, the time or a parameter, which has no value yet. "
            "Choose with np.where(condition, a, b), np.minimum or np.maximum"
        )

    def __float__(self) -> NoReturn:
        raise Untraceable(
            "a state, the time or a parameter is no plain number, so `float`, `int`, `math` and plain arrays cannot "
            "take it. Use NumPy's functions, and return a list or fill in np.zeros_like(x)"
        )

    __int__ = __index__ = __float__
    # A sum that is begun from one state must not change that state.
    __iadd__ = __isub__ = __imul__ = __itruediv__ = __ipow__ = __imod__ = lambda *_: NotImplemented


def _stand_in(name: str, shape: tuple[int, ...]) -> Value:
    if not shape:
        return _Term(sympy.Symbol(name))
    terms, base = np.empty(shape, object), sympy.IndexedBase(name, shape)
    for index in np.ndindex(shape):
        terms[index] = _Term(base[index])
    return terms.view(_Terms)


class _Names:
    def __init__(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        self._shapes = shapes

    def __getattr__(self, name: str) -> Value:
        if name not in self._shapes:
            raise unknown("parameter or input", name, self._shapes)
        return _stand_in(name, self._shapes[name])

    __getitem__ = __getattr__


def _as_one_row(name: str, rows: Objects) -> sympy.Expr:
    """The expression in i that gives each row of an indexed state."""

    def relative(row: int, expression: sympy.Expr) -> sympy.Expr:
        along = (each for each in expression.atoms(sympy.Indexed) if tuple(each.shape) == (size,))
        return expression.xreplace(
            {each: each.base[_ROW + (each.indices[0] - row + size // 2) % size - size // 2] for each in along}
        )

    size = len(rows)
    if len(set(rows)) > 1 and len({relative(*each) for each in enumerate(rows)}) > 1:
        raise Untraceable(
            f"the rows of {name} are not one expression shifted along its index. Declare its states one by one, as "
            f'"{name}0", "{name}1", and so on'
        )
    return rows[0] if len(set(rows)) == 1 else relative(0, rows[0])


def traced_entries(
    function: Callable[..., Value],
    states: list[str],
    parameters: Mapping[str, object],
    others: Collection[str],
    is_by_state: bool,
) -> list[Value]:
    """What the function returns, as SymPy expressions; if it `is_by_state`, one for each entry of `states`."""
    places, indexed = declared_states(states)
    x = np.concatenate([np.reshape(_plain(_stand_in(name, indexed.get(name, ()))), -1) for name in places]).view(_Terms)
    names = _Names({name: np.shape(value) for name, value in parameters.items()} | dict.fromkeys(others, ()))  # type: ignore[call-overload]
    try:
        found = np.atleast_1d(np.array(_plain(function(x, _stand_in("t", ()), names)), object))
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError) as error:
        cause = error.__cause__ if isinstance(error.__cause__, Untraceable) else f"{error}. {_INSTEAD}"
        raise Untraceable(f"the function cannot be traced, as f(x, t, p): {cause}") from error
    entries = np.frompyfunc(lambda own: _inner(own[()] if isinstance(own, np.ndarray) else own), 1, 1)(found)
    if not is_by_state:
        return entries.tolist()
    if len(entries) != len(x):
        raise InputError(f"the function returns {len(entries)} rows, and the model has {len(x)} states")
    rows = [
        np.apply_along_axis(
            lambda own, name=name: np.array(_as_one_row(name, own), object), 0, entries[at.start : at.stop]
        )
        for name, at in places.items()
    ]
    return [row.tolist() for row in rows]
