"""The parts of an expression that SymPy lacks, or would rewrite: elements of arrays, sums, and functions with kinks."""

from typing import Any, NamedTuple

import sympy

TIME = sympy.Symbol("t")
SPAN = sympy.Symbol("(span)")  # the time from one row of observations to the next
INPUT_TIME = sympy.Symbol("(input time)")  # how long the error of an input's sample counts for, in one step


class Counter(sympy.Symbol):
    """An index. Its name is its depth: a row's own index is the outermost, and each sum's lies within."""


ROW = Counter("(i)")


class Element(sympy.Function):
    """Element(name, *indices). An index is affine in counters, and wraps."""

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
