"""SymPy expressions as the text of a study, so that a result folder reruns without the code that made them."""

from collections.abc import Callable, Mapping
from functools import reduce

import numpy as np
import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.str import StrPrinter

from mcfilter.errors import InputError
from mcfilter.model.parser import FUNCTIONS

_IN_OTHER_TERMS: dict[type, Callable[..., sympy.Expr]] = {
    sympy.ceiling: lambda x: -sympy.Function("floor")(-x),
    sympy.Heaviside: lambda x, at_zero: sympy.Piecewise((0, x < 0), (1, x > 0), (at_zero, True)),
    sympy.sec: lambda x: sympy.UnevaluatedExpr(sympy.cos(x)) ** -1,
    sympy.csc: lambda x: sympy.UnevaluatedExpr(sympy.sin(x)) ** -1,
    sympy.cot: lambda x: sympy.UnevaluatedExpr(sympy.tan(x)) ** -1,
}


class _Speller(StrPrinter):
    def _print(self, part: object, **options: object) -> str:
        if isinstance(part, sympy.Derivative | sympy.Integral):
            raise InputError(f"{part} is not worked out; call .doit() on it")
        if type(part) in _IN_OTHER_TERMS:
            return f"({self._print(_IN_OTHER_TERMS[type(part)](*part.args))})"  # type: ignore[attr-defined]
        return str(super()._print(part, **options))

    def _called(self, name: str, *args: sympy.Basic) -> str:
        return f"{name}({', '.join(map(self._print, args))})"

    def _print_Function(self, call: sympy.Function) -> str:
        name = {"Abs": "abs"}.get(call.func.__name__, call.func.__name__)
        if name in FUNCTIONS:
            return self._called(name, *call.args)
        if name in ("Mod", "quotient"):
            return f"(({self._print(call.args[0])}) {'%' if name == 'Mod' else '//'} ({self._print(call.args[1])}))"
        if isinstance(call, AppliedUndef) and [str(arg) for arg in call.args] == ["t"]:
            return name  # a state, as sympy.physics writes it
        raise InputError(f"{name} is no function of a model. Write it with: {', '.join(FUNCTIONS)}")

    def _print_Min(self, call: sympy.Basic) -> str:
        return reduce(
            lambda left, right: f"{type(call).__name__.lower()}({left}, {right})", map(self._print, call.args)
        )

    _print_Max = _print_Min

    def _print_Float(self, number: sympy.Float) -> str:
        return repr(float(number))

    def _print_Infinity(self, _: sympy.Basic) -> str:
        raise InputError(
            "it holds an infinity or a NaN, and a model's expressions hold only finite numbers. Use a large number, or "
            "leave that case out"
        )

    _print_NegativeInfinity = _print_ComplexInfinity = _print_NaN = _print_Infinity

    def _print_Exp1(self, _: sympy.Basic) -> str:
        return "exp(1)"

    def _print_UnevaluatedExpr(self, part: sympy.Basic) -> str:
        return self._print(part.args[0])

    def _print_Sum(self, total: sympy.Sum) -> str:
        text = self._print(total.function)
        for index, first, last in total.limits:
            text = f"sum({index}, {self._print(first)}, {self._print(last + 1)}, {text})"
        return text

    def _print_Piecewise(self, pieces: sympy.Piecewise) -> str:
        *others, (last, condition) = pieces.args
        if condition != sympy.true:
            raise InputError(f"{pieces} has no value elsewhere; end it with (value, True)")
        return reduce(
            lambda rest, piece: self._chosen(piece[1], self._print(piece[0]), rest), others[::-1], self._print(last)
        )

    def _chosen(self, condition: sympy.Basic, then: str, otherwise: str) -> str:
        if isinstance(condition, sympy.And):
            return reduce(lambda inner, own: self._chosen(own, inner, otherwise), condition.args, then)
        if isinstance(condition, sympy.Or):
            return reduce(lambda inner, own: self._chosen(own, then, inner), condition.args, otherwise)
        if isinstance(condition, sympy.ITE):
            first, if_true, if_false = condition.args
            return self._chosen(first, self._chosen(if_true, then, otherwise), self._chosen(if_false, then, otherwise))
        if condition in (sympy.true, sympy.false):
            return then if condition else otherwise
        if isinstance(condition, sympy.Not):
            return self._chosen(condition.args[0], otherwise, then)
        if isinstance(condition, sympy.Eq | sympy.Ne):
            gap = sympy.Le(sympy.Function("abs")(condition.lhs - condition.rhs), 0)
            return self._chosen(gap, *[then, otherwise][:: 1 if isinstance(condition, sympy.Eq) else -1])
        if not condition.is_Relational:
            raise InputError(f"{condition} is no comparison; write it with <, <=, > or >=")
        left, right = map(self._print, condition.args)
        return f"where({left} {condition.rel_op} {right}, {then}, {otherwise})"


def spelled(value: object) -> object:
    """The same lists and tables, with text for each SymPy expression, and lists for matrices and arrays."""
    if isinstance(value, sympy.MatrixBase | np.ndarray | np.generic):
        return spelled(value.tolist())
    if isinstance(value, Mapping):
        return {spelled(key): spelled(own) for key, own in value.items()}
    if isinstance(value, list | tuple):
        return [spelled(own) for own in value]
    if not isinstance(value, sympy.Basic):
        return value
    return int(value) if value.is_Integer else float(value) if value.is_Float else _Speller().doprint(value)
