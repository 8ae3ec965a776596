"""Stand-ins for the arguments of f(x, t, p). NumPy's functions of them give SymPy expressions.

They support those functions in the table of traced NumPy that a model's grammar can express, and refuse the rest. A
comparison is held as a SymPy condition, and follows the rules of NumPy's booleans.
"""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from numbers import Number
from typing import NoReturn

import numpy as np
import sympy
from numpy.lib.array_utils import normalize_axis_tuple

from mcfilter.errors import Untraceable
from mcfilter.trace import table
from mcfilter.trace.graph import Value
from mcfilter.trace.plain_arrays import is_summed_by_numpy
from mcfilter.trace.signatures import bound

INSTEAD = "Write it with arithmetic, NumPy's elementary functions, np.where, np.interp, np.sum and @"
_call = sympy.Function  # by name, so that SymPy rewrites nothing
_PARTIAL = ("sqrt", "log", "log1p", "log2", "log10", "asin", "acos", "acosh", "atanh", "Mod", "quotient")


def _extreme(name: str, neutral: sympy.Expr) -> Callable[[sympy.Expr, sympy.Expr], sympy.Expr]:
    """An infinite limit, as in np.clip(x, 0, np.inf), is no limit."""

    def extreme(left: sympy.Expr, right: sympy.Expr) -> sympy.Expr:
        if neutral in (left, right):
            return right if left == neutral else left
        return _call(name)(left, right)

    return extreme


def _may_be_nan(expression: sympy.Expr) -> bool:
    """Whether it may have no value at a finite state."""
    has_root_or_quotient = any(not (part.exp.is_Integer and part.exp > 0) for part in expression.atoms(sympy.Pow))
    return has_root_or_quotient or any(call.func.__name__ in _PARTIAL for call in expression.atoms(sympy.Function))


def _unless_nan(expression: sympy.Expr, then: sympy.Expr, otherwise: sympy.Expr) -> sympy.Expr:
    if not _may_be_nan(expression):
        return then
    if expression.has(sympy.Piecewise):  # each level of nesting would multiply the size of the expression
        raise Untraceable("a test for NaN of a choice cannot be traced; guard the function's argument with np.where")
    return sympy.Piecewise((then, _call("abs")(expression) >= 0), (otherwise, True))


def _skipping_nan(extreme: Callable[..., sympy.Expr], left: sympy.Expr, right: sympy.Expr) -> sympy.Expr:
    """np.fmin or np.fmax."""
    return _unless_nan(right, _unless_nan(left, extreme(left, right), right), left)


def _comparison(relation: Callable[..., sympy.Basic]) -> Callable[[sympy.Expr, sympy.Expr], sympy.Basic]:
    """Beside an infinity, an expression counts as finite."""

    def compare(left: sympy.Expr, right: sympy.Expr) -> sympy.Basic:
        if left.is_infinite or right.is_infinite:
            return relation(*(side if side.is_infinite else 0 for side in (left, right)))
        return relation(left, right)

    return compare


_min = _extreme("min", sympy.oo)
_max = _extreme("max", -sympy.oo)
_OF_NUMBERS: dict[str, Callable[..., sympy.Basic]] = {
    **{name: _call(name) for name in "sin cos tan exp log sinh cosh tanh sign floor expm1 log1p log2 log10".split()},  # noqa: SIM905
    **{f"arc{name}": _call(f"a{name}") for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    **{"add": operator.add, "subtract": operator.sub, "multiply": operator.mul, "divide": operator.truediv},
    **{"power": operator.pow, "float_power": operator.pow, "negative": operator.neg, "positive": operator.pos},
    **{"remainder": _call("Mod"), "floor_divide": _call("quotient"), "ceil": sympy.ceiling, "conjugate": operator.pos},
    **{"absolute": _call("abs"), "fabs": _call("abs"), "sqrt": _call("sqrt"), "square": lambda x: x**2},
    **{"minimum": _min, "maximum": _max, "fmin": partial(_skipping_nan, _min), "fmax": partial(_skipping_nan, _max)},
    **{"hypot": lambda x, y: _call("sqrt")(x**2 + y**2), "reciprocal": lambda x: 1 / x, "exp2": lambda x: 2**x},
    **dict.fromkeys(("deg2rad", "radians"), lambda x: x * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda x: x * (180 / math.pi)),
    "trunc": lambda x: _call("sign")(x) * _call("floor")(_call("abs")(x)),
    "heaviside": lambda x, at_zero: sympy.Piecewise((at_zero, sympy.Eq(x, 0)), ((1 + _call("sign")(x)) / 2, True)),
    "logaddexp": lambda x, y: _max(x, y) + _call("log1p")(_call("exp")(-_call("abs")(x - y))),
    **{"less": _comparison(sympy.Lt), "less_equal": _comparison(sympy.Le), "equal": _comparison(sympy.Eq)},
    **{"greater": _comparison(sympy.Gt), "greater_equal": _comparison(sympy.Ge), "not_equal": _comparison(sympy.Ne)},
}


def _either_but_not_both(left: sympy.Basic, right: sympy.Basic) -> sympy.Basic:
    return (left & ~right) | (~left & right)


_LOGICAL: dict[str, Callable[..., sympy.Basic]] = {
    "logical_and": sympy.And,
    "logical_or": sympy.Or,
    "logical_xor": _either_but_not_both,
    "logical_not": sympy.Not,
}
# Where every operand is a condition. NumPy refuses the rest, or answers in float16 or int8.
_OF_CONDITIONS: dict[str, Callable[..., sympy.Basic]] = {
    **dict.fromkeys(("multiply", "minimum", "fmin", "bitwise_and"), sympy.And),
    **dict.fromkeys(("add", "maximum", "fmax", "bitwise_or"), sympy.Or),
    **dict.fromkeys(("not_equal", "bitwise_xor"), _either_but_not_both),
    "equal": lambda left, right: ~_either_but_not_both(left, right),
    "less": lambda left, right: ~left & right,
    "less_equal": lambda left, right: ~left | right,
    "greater": lambda left, right: left & ~right,
    "greater_equal": lambda left, right: left | ~right,
    "invert": sympy.Not,
    "absolute": lambda condition: condition,
}
# Those whose value on booleans is the same as on the numbers 0 and 1, whatever type NumPy gives it.
_KEEPING_BITS = ("square", "power", "sqrt", "fabs", "floor", "ceil", "trunc", "conjugate", "divide", "float_power")


def _refusal(what: str) -> Untraceable:
    return Untraceable(f"{what} cannot be traced. {INSTEAD}")


def _is_condition(value: object) -> bool:
    inner = value.expression if isinstance(value, Term) else value
    is_symbolic = isinstance(inner, sympy.logic.boolalg.Boolean) and not isinstance(inner, sympy.Expr)
    return is_symbolic or isinstance(inner, bool | np.bool_)


def _are_conditions(values: Value) -> bool:
    entries = np.asarray(plain(values), object)
    return bool(entries.size) and all(map(_is_condition, entries.flat))


def as_number(value: Value) -> sympy.Expr:
    """A comparison in arithmetic is 1 or 0."""
    if isinstance(value, np.ndarray) and not value.ndim:
        return as_number(value[()])
    if isinstance(value, Term | sympy.Basic):
        inner = value.expression if isinstance(value, Term) else value
        return sympy.Piecewise((1, inner), (0, True)) if _is_condition(inner) else inner
    if not isinstance(value, int | float | np.integer | np.floating | np.bool_):
        raise Untraceable(f"it gives {value!r} where a real number is due")
    if float(value).is_integer() and abs(float(value)) < 2**31:
        return sympy.Integer(int(value))
    return sympy.Float(float(value))


def _as_condition(value: Value) -> sympy.Basic:
    """A number is true unless it is zero."""
    if isinstance(value, Term) and _is_condition(value):
        return value.expression
    return sympy.Ne(as_number(value), 0)


def _of_entries(name: str, *entries: Value) -> sympy.Basic:
    """The ufunc of this name."""
    if name in _LOGICAL:
        return _LOGICAL[name](*map(_as_condition, entries))
    if all(map(_is_condition, entries)) and name not in _KEEPING_BITS:
        if name not in _OF_CONDITIONS:
            raise Untraceable(
                f"np.{name} of comparisons cannot be traced; make them numbers first, as in 1.0 * (x > 0)"
            )
        return _OF_CONDITIONS[name](*map(_as_condition, entries))
    if name not in _OF_NUMBERS:
        raise _refusal(f"np.{name} of numbers")
    if name in ("floor_divide", "remainder") and _is_condition(entries[1]):
        raise Untraceable(f"np.{name} by a comparison cannot be traced; make it a number first, as in 1.0 * (x > 0)")
    return _OF_NUMBERS[name](*map(as_number, entries))


def _each(function: Callable[..., sympy.Basic], *operands: Value) -> Value:
    arrays = (np.asarray(plain(operand), object) for operand in operands)
    return _viewed(np.frompyfunc(lambda *entries: Term(function(*entries)), len(operands), 1)(*arrays))


def plain(value: Value) -> Value:
    """With plain arrays of objects for the stand-ins, on which NumPy runs its own code."""
    if isinstance(value, list | tuple):
        return type(value)(map(plain, value))
    return np.asarray(value, object) if isinstance(value, Term | Terms) else value


def _viewed(found: Value) -> Value:
    if isinstance(found, list | tuple):
        return list(map(_viewed, found)) if isinstance(found, list) else tuple(map(_viewed, found))
    return found.view(Terms) if isinstance(found, np.ndarray) and found.dtype == object else found


def _holds_terms(value: Value) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_terms, value))
    return isinstance(value, Term) or (isinstance(value, np.ndarray) and value.dtype == object)


def _where(condition: Value, x: Value = None, y: Value = None) -> Value:
    def chosen(flag: Value, then: Value, otherwise: Value) -> sympy.Basic:
        flag = _as_condition(flag)
        if _is_condition(then) and _is_condition(otherwise):
            return (flag & _as_condition(then)) | (~flag & _as_condition(otherwise))
        return sympy.Piecewise((as_number(then), flag), (as_number(otherwise), True))

    if x is None or y is None:
        raise _refusal("np.where of one argument")
    return _each(chosen, condition, x, y)


def _select(conditions: Value, choices: Value, default: Value = 0) -> Value:
    pairs = zip(conditions[::-1], choices[::-1], strict=True)
    return reduce(lambda rest, pair: _where(pair[0], pair[1], rest), pairs, default)


def _clip(array: Value, a_min: Value = None, a_max: Value = None, min: Value = None, max: Value = None) -> Value:
    low, high = a_min if min is None else min, a_max if max is None else max
    above = np.maximum(array, -np.inf if low is None else low)
    return above if high is None else np.minimum(above, high)


def _reduced(
    ufunc: np.ufunc,
    array: Value,
    axis: Value = None,
    keepdims: bool = False,
    initial: Value = None,
    where: Value = True,
) -> Value:
    """A sum or a product counts comparisons as numbers."""
    if ufunc in (np.add, np.multiply):
        array = _each(as_number, array)
    elif ufunc.__name__ in _LOGICAL:
        array = _each(_as_condition, array)
    initial = ufunc.identity if initial is None and (where is not True or not np.size(array)) else initial
    if where is not True:
        array = _where(where, array, initial if ufunc.identity is None else ufunc.identity)
    entries = np.asarray(plain(array), object)
    axes = normalize_axis_tuple(range(entries.ndim) if axis is None else axis, entries.ndim)
    combine = np.frompyfunc(lambda left, right: Term(_of_entries(ufunc.__name__, left, right)), 2, 1, identity=None)
    options = {} if initial is None else {"initial": initial}
    return _viewed(combine.reduce(entries, axes, keepdims=keepdims, **options))


def _mean(array: Value, axis: Value = None, keepdims: bool = False, where: Value = True) -> Value:
    count = _reduced(np.add, np.ones(np.shape(array)), axis, keepdims, where=where)
    return _reduced(np.add, array, axis, keepdims, where=where) / count


def _variance(array: Value, axis: Value = None, ddof: int = 0, keepdims: bool = False) -> Value:
    total = _reduced(np.add, np.square(array - _mean(array, axis, True)), axis, keepdims)
    return total / (np.size(array) // np.size(total) - ddof)


def _average(array: Value, axis: int | None = None, weights: Value = None, keepdims: bool = False) -> Value:
    if weights is None:
        return _mean(array, axis, keepdims)
    array, weights = _each(as_number, array), _each(as_number, weights)
    if np.shape(weights) != np.shape(array):
        if not isinstance(axis, int) or np.shape(weights) != (array.shape[axis],):
            raise _refusal("np.average with weights of this shape")
        weights = np.moveaxis(weights.reshape(-1, *[1] * (array.ndim - 1)), 0, axis)
    total = _reduced(np.add, weights, axis, keepdims)
    if np.size(weights) == 1:
        total = np.sign(total) * abs(total)  # the weight would cancel, and its parameter would count as unused
    return _reduced(np.add, array * weights, axis, keepdims) / total


def _norm(array: Value, ord: Value = None, axis: Value = None, keepdims: bool = False) -> Value:
    is_vector = np.ndim(array) == 1 or isinstance(axis, int)
    array = _each(as_number, array)
    if ord is None or ord == (2 if is_vector else "fro"):
        return np.sqrt(_reduced(np.add, np.square(array), axis, keepdims))
    if not is_vector or ord not in (1, np.inf):
        raise _refusal(f"a norm of order {ord}")
    return _reduced(np.add if ord == 1 else np.maximum, abs(array), axis, keepdims)


def _nan_to_num(array: Value, nan: Value = 0.0) -> Value:
    def finite(entry: Value) -> sympy.Expr:
        number, largest = as_number(entry), sympy.Float(np.finfo(float).max)
        bounded = _min(_max(number, -largest), largest) if _may_be_nan(number) else number
        return _unless_nan(number, bounded, as_number(nan))

    return _each(finite, array)


def _whole_parameter(points: Value) -> sympy.Symbol:
    names = [as_number(point) for point in points]
    bases = {getattr(name, "base", None) for name in names}
    if (
        len(bases) > 1
        or None in bases
        or [name.indices for name in names] != [(at,) for at in range(int(names[0].shape[0]))]
    ):
        raise Untraceable("np.interp takes its points from two whole parameters, as in np.interp(x[0], p.XS, p.YS)")
    return sympy.Symbol(str(bases.pop()))


def _interp(x: Value, xp: Value, fp: Value) -> Value:
    return _each(lambda entry: _call("interp")(as_number(entry), _whole_parameter(xp), _whole_parameter(fp)), x)


def _converted(array: Value, dtype: Value, copy: bool = True) -> Value:
    dtype = np.dtype(dtype)
    if dtype.kind == "b":
        return _each(_as_condition, array)
    if _are_conditions(array) and (dtype.kind == "i" or dtype == np.float64):
        return _each(as_number, array)
    if dtype not in (np.float64, object):
        raise Untraceable(
            f"a model's values are all floats, so {dtype} cannot be traced; round with np.floor or np.trunc"
        )
    return array.copy() if copy and isinstance(array, Terms) else array


def _filled_like(fill_value: Value, array: Value, dtype: Value = None, shape: Value = None) -> Value:
    dtype = (bool if _are_conditions(array) else float) if dtype is None else dtype
    if np.dtype(dtype) not in (np.float64, np.bool_, object):
        return np.full(np.shape(array) if shape is None else shape, fill_value, dtype)
    filled = np.broadcast_to(np.asarray(plain(fill_value), object), np.shape(array) if shape is None else shape)
    return _each(_as_condition if np.dtype(dtype) == np.bool_ else as_number, filled)


# Those that NumPy's own code cannot do on objects, or would do otherwise than on numbers.
_FUNCTIONS: dict[Callable[..., object], Callable[..., Value]] = {
    np.where: _where,
    np.select: _select,
    np.clip: _clip,
    np.sinc: lambda x: _each(lambda entry: _call("sinc")(sympy.pi * as_number(entry)), x),
    np.interp: _interp,
    np.nan_to_num: _nan_to_num,
    np.sum: partial(_reduced, np.add),
    np.prod: partial(_reduced, np.multiply),
    **dict.fromkeys((np.max, np.amax), partial(_reduced, np.maximum)),
    **dict.fromkeys((np.min, np.amin), partial(_reduced, np.minimum)),
    np.all: partial(_reduced, np.logical_and),
    np.any: partial(_reduced, np.logical_or),
    np.count_nonzero: lambda array, axis=None: _reduced(np.add, _each(_as_condition, array), axis),
    np.mean: _mean,
    np.var: _variance,
    np.std: lambda array, axis=None, ddof=0, keepdims=False: np.sqrt(_variance(array, axis, ddof, keepdims)),
    np.average: _average,
    np.linalg.norm: _norm,
    np.astype: _converted,
    np.zeros_like: partial(_filled_like, 0),
    np.empty_like: partial(_filled_like, 0),
    np.ones_like: partial(_filled_like, 1),
    np.full_like: lambda array, fill_value, dtype=None, shape=None: _filled_like(fill_value, array, dtype, shape),
}
# These count comparisons as numbers. In the products that follow, a sum of two comparisons would be an "or".
_COUNTING = (np.cumsum, np.cumprod, np.trace, np.linalg.trace, np.gradient)
_PRODUCTS = (
    *("convolve", "correlate", "einsum", "tensordot", "trapezoid", "multi_dot", "matrix_power", "matmul", "vdot"),
    *("vecdot", "polyval", "polyadd"),
)
_JOINING = (np.concatenate, np.stack, np.hstack, np.vstack, np.dstack, np.column_stack)


def _check_float(name: str, options: dict[str, Value]) -> None:
    """Takes `dtype=float` out of the options, and refuses any other type."""
    if (dtype := options.pop("dtype", None)) is not None and np.dtype(dtype) not in (np.float64, object):
        raise Untraceable(f"a model's values are all floats, so `dtype=` of np.{name} cannot be traced; leave it out")


def _written_to(target: Value, found: Value, where: Value = True) -> Value:
    if target is None:
        return found
    if getattr(target, "dtype", None) != np.dtype(object):
        raise Untraceable(
            "a plain array cannot take a state, the time or a parameter in place. Write `a = a + b` for `a += b`, or "
            "make the array with np.zeros_like(x)"
        )
    target[...] = plain(found if where is True else _where(where, found, target))
    return target


class _Dispatching:
    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Value, **options: Value) -> Value:
        name = ufunc.__name__
        if name != "matmul" and not any(name in known for known in (_OF_NUMBERS, _OF_CONDITIONS, _LOGICAL)):
            raise _refusal(f"np.{name}")
        [target] = options.pop("out", [None])
        if options.get("dtype") is not None and np.dtype(options["dtype"]) == np.float64:
            operands = tuple(_each(as_number, operand) for operand in operands) if method != "reduceat" else operands
        _check_float(name, options)
        if method == "reduce" and (ufunc.identity is not None or name in ("minimum", "maximum", "fmin", "fmax")):
            options.setdefault("axis", 0)
            return _written_to(target, _reduced(ufunc, *operands, **options))
        if name == "matmul" or (method in ("accumulate", "reduceat", "at") and name in ("add", "multiply")):
            if method in ("accumulate", "reduceat"):
                operands = (_each(as_number, operands[0]), *operands[1:])
            return _written_to(target, _viewed(getattr(ufunc, method)(*map(plain, operands), **options)))
        where = options.pop("where", True)
        if options or method not in ("__call__", "outer"):
            raise _refusal(f"`{next(iter(options))}=` of np.{name}" if options else f"np.{name}.{method}")
        if method == "outer":
            first = np.asarray(plain(operands[0]), object)
            operands = first[(..., *[None] * np.ndim(operands[1]))], operands[1]
        return _written_to(target, _each(partial(_of_entries, name), *operands), where)

    def __array_function__(self, function: Value, _: object, args: tuple[Value, ...], options: Value) -> Value:
        name = function.__name__
        if function not in table.FUNCTIONS or function in (np.result_type, np.ix_):
            raise _refusal(f"np.{name}")
        required, optional = bound(function, args, options)
        target = optional.pop("out", None)
        if not name.endswith("_like"):
            _check_float(name, optional)
        if function in _FUNCTIONS:
            if unhandled := sorted(optional.keys() - table.keywords_of(_FUNCTIONS[function])):
                raise _refusal(f"`{unhandled[0]}=` of np.{name}")
            return _written_to(target, _FUNCTIONS[function](*required, **optional))
        if function in _JOINING:
            required[0] = list(required[0])
        if function in _COUNTING:
            required[0] = _each(as_number, required[0])
        if name in _PRODUCTS and any(_holds_terms(each) and _are_conditions(each) for each in required):
            raise Untraceable(
                f"np.{name} of comparisons cannot be traced; make them numbers first, as in 1.0 * (x > 0)"
            )
        found = function(*plain(required), **{keyword: plain(value) for keyword, value in optional.items()})
        return _written_to(target, _viewed(found))


def _method(function: Callable[..., Value]) -> Value:
    return lambda array, *args, **options: function(array, *args, **options)


class Terms(_Dispatching, np.ndarray):  # type: ignore[misc]
    """An array of `Term`s."""

    def __getitem__(self, key: Value) -> Value:
        if _holds_terms(key):
            raise Untraceable(
                "an index or a mask that depends on a state, the time or a parameter cannot pick entries. Choose with "
                "np.where(mask, a, b)"
            )
        return super().__getitem__(key)

    def __setitem__(self, key: Value, value: Value) -> None:
        value = _each(_as_condition if _are_conditions(self) else as_number, value)
        if not _holds_terms(key):
            super().__setitem__(key, value if isinstance(value, Term) else plain(value))
            return
        is_mask = not isinstance(key, tuple) and _are_conditions(key) and np.shape(key) == self.shape[: np.ndim(key)]
        if not is_mask or (np.size(value) > 1 and np.ndim(value) > self.ndim - np.ndim(key)):
            raise Untraceable("only `a[mask] = number` can be traced. Write `a = np.where(mask, b, a)`")
        mask = np.asarray(plain(key), object)[(..., *[None] * (self.ndim - np.ndim(key)))]
        self[...] = _where(mask, value, self)

    def astype(self, dtype: Value, *, copy: bool = True) -> Value:  # type: ignore[override]
        return _converted(self, dtype, copy)

    def conj(self) -> Value:
        return self

    def byteswap(self, inplace: bool = False) -> NoReturn:
        raise _refusal("byteswap")

    conjugate = conj
    all = _method(np.all)
    any = _method(np.any)
    mean = _method(np.mean)
    std = _method(np.std)
    var = _method(np.var)


class Term(_Dispatching, np.lib.mixins.NDArrayOperatorsMixin):
    """One number, or one condition."""

    def __init__(self, expression: sympy.Basic) -> None:
        self.expression = expression

    def __getattr__(self, name: str) -> Value:
        """NumPy applies `sin` to a plain array of objects by calling that method of each."""
        if name not in _OF_NUMBERS:
            raise AttributeError(f"a state, the time or a parameter has no attribute {name!r}")
        return lambda *others: getattr(np, name)(self, *others)

    def astype(self, dtype: Value) -> Value:
        return _converted(self, dtype)

    def __add__(self, other: Value) -> Value:
        if _is_condition(self) and _is_condition(other) and is_summed_by_numpy():
            return Term(as_number(self) + as_number(other))
        return np.add(self, other)

    __radd__ = __add__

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
    __ifloordiv__ = __iand__ = __ior__ = __ixor__ = lambda *_: NotImplemented


Number.register(Term)  # for np.isscalar


def stand_in(name: str, shape: tuple[int, ...]) -> Value:
    if not shape:
        return Term(sympy.Symbol(name))
    terms, base = np.empty(shape, object), sympy.IndexedBase(name, shape)
    for index in np.ndindex(shape):
        terms[index] = Term(base[index])
    return terms.view(Terms)
