"""The parts of an expression that SymPy lacks, or would rewrite: elements of arrays, sums, and functions with kinks."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import sympy

TIME = sympy.Symbol("t")
SPAN = sympy.Symbol("(span)")  # the time from one row of observations to the next


def input_time_of(name: str) -> str:
    """The name of how long the error of this input's sample counts for, in one step."""
    return f"(input time of {name})"


class Counter(sympy.Symbol):
    """An index. Its name is its depth: a row's own index is the outermost, and each sum's lies within."""


ROW = Counter("(i)")


class Element(sympy.Function):
    """Element(name, *indices). An index is affine in counters and in their quotients, and wraps."""

    def _eval_derivative(self, _: sympy.Symbol) -> sympy.Expr:
        return sympy.S.Zero

    def _sympystr(self, printer: Any) -> str:
        return f"{self.args[0]}[{', '.join(map(str, self.args[1:]))}]".translate(dict.fromkeys(map(ord, "()'.")))


class Total(sympy.Function):
    """Total(counter, count, body)."""

    @property
    def free_symbols(self) -> set[sympy.Basic]:
        return self.args[2].free_symbols - {self.args[0]}

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        return total_of(self.args[0], self.args[1], self.args[2].diff(symbol))

    def _sympystr(self, printer: Any) -> str:
        return f"sum({self.args[0].name.strip('()_.' + chr(39))}, {self.args[2]})"


class Where(sympy.Function):
    """Where(left, right, is_strict, then, otherwise), by left < right or left <= right."""

    @classmethod
    def eval(cls, *args: sympy.Expr) -> sympy.Expr | None:
        left, right, is_strict, then, otherwise = args
        if then == otherwise or (left.is_number and right.is_number):
            return then if then == otherwise or (left < right if is_strict else left <= right) else otherwise
        return None

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        return Where(*self.args[:3], *(side.diff(symbol) for side in self.args[3:]))

    def _sympystr(self, printer: Any) -> str:
        left, right, is_strict, then, otherwise = self.args
        return f"where({left} {'<' if is_strict else '<='} {right}, {then}, {otherwise})"


class Interp(sympy.Function):
    """Interp(x, order, XS, YS): the derivative of that order of the table's broken line."""

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        x, order, *table = self.args
        return sympy.S.Zero if order else Interp(x, 1, *table) * x.diff(symbol)

    def _sympystr(self, printer: Any) -> str:
        return f"interp({self.args[0]}, {self.args[2]}, {self.args[3]})"


class Sinc(sympy.Function):
    """Sinc(x, order): the derivative of that order of sin(x)/x."""

    @classmethod
    def eval(cls, x: sympy.Expr, order: sympy.Integer) -> sympy.Expr | None:
        return sympy.cos(order * sympy.pi / 2) / (order + 1) if x.is_zero else None

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        return Sinc(self.args[0], self.args[1] + 1) * self.args[0].diff(symbol)

    def _sympystr(self, printer: Any) -> str:
        return f"sinc{chr(39) * int(self.args[1])}({self.args[0]})"


class Floor(sympy.Function):
    """Floor(top, bottom): that of their rounded ratio."""

    @classmethod
    def eval(cls, top: sympy.Expr, bottom: sympy.Expr) -> sympy.Expr | None:
        return top // bottom if top.is_Integer and bottom.is_Integer else None

    def _eval_derivative(self, _: sympy.Symbol) -> sympy.Expr:
        return sympy.S.Zero

    def _sympystr(self, printer: Any) -> str:
        return f"floor({self.args[0] / self.args[1]})"


class Quotient(Floor):
    """Quotient(top, bottom): Python's //."""


def index_range(index: sympy.Expr, ranges: Mapping[Counter, tuple[int, int]]) -> tuple[int, int]:
    """Bounds on an index, from the least and the greatest value of each counter."""
    low = high = 0
    for term, factor in index.as_coefficients_dict().items():
        if isinstance(term, Floor):
            own = [end // int(term.args[1]) for end in index_range(term.args[0], ranges)]
        else:
            own = [1, 1] if term == 1 else list(ranges[term])
        ends = [int(factor) * end for end in own]
        low, high = low + min(ends), high + max(ends)
    return low, high


def total_of(counter: Counter, count: int, body: sympy.Expr) -> sympy.Expr:
    return Total(counter, count, body) if counter in body.free_symbols else count * body


def counters(expression: sympy.Expr) -> set[Counter]:
    return {symbol for symbol in expression.free_symbols if isinstance(symbol, Counter)}


def _function(name: str, slope: Any) -> Any:
    return type(name, (sympy.Function,), {"fdiff": lambda self, argindex=1: slope(argindex, *self.args)})


# At a kink a slope is the mean of those to either side, so that the slopes of kinks which meet add up.
CALLS: dict[str, Any] = {
    **{name: getattr(sympy, name) for name in "sin cos tan exp log tanh atan atan2 asin acos sinh cosh".split()},  # noqa: SIM905
    "abs": _function("abs", lambda _, x: CALLS["sign"](x)),
    "sign": _function("sign", lambda *_: sympy.S.Zero),
    "below": _function(
        "below", lambda *_: sympy.S.Zero
    ),  # 1 where its first argument is the smaller, a half at a tie, or else 0
    "min": _function("min", lambda which, a, b: CALLS["below"](a, b) if which == 1 else 1 - CALLS["below"](a, b)),
    "max": _function("max", lambda which, a, b: CALLS["below"](b, a) if which == 1 else 1 - CALLS["below"](b, a)),
    "expm1": _function("expm1", lambda _, x: sympy.exp(x)),
    "log1p": _function("log1p", lambda _, x: 1 / (1 + x)),
    "asinh": _function("asinh", lambda _, x: 1 / sympy.sqrt(x**2 + 1)),
    "acosh": _function("acosh", lambda _, x: 1 / (sympy.sqrt(x - 1) * sympy.sqrt(x + 1))),
    "atanh": _function("atanh", lambda _, x: 1 / ((1 - x) * (1 + x))),
    "log2": _function("log2", lambda _, x: 1 / (x * math.log(2))),
    "log10": _function("log10", lambda _, x: 1 / (x * math.log(10))),
}
KINKS = tuple(CALLS[name] for name in ("abs", "sign", "min", "max"))


class Block(NamedTuple):
    """One expression for so many rows, in which ROW counts them."""

    expression: sympy.Expr
    rows: int = 1


Field = tuple[Block, ...]  # a vector function of the state


def length(field: Field) -> int:
    return sum(block.rows for block in field)


def written_out(field: Field) -> list[sympy.Expr]:
    return [block.expression.xreplace({ROW: sympy.Integer(row)}) for block in field for row in range(block.rows)]


def names_in(*fields: Field) -> set[str]:
    return {symbol.name for field in fields for block in field for symbol in block.expression.free_symbols}
