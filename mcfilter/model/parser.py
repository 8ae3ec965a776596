"""Users' expressions, read by an allow-list grammar. Nothing here evaluates text as Python.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = {"+" | "-"} atom [("**" | "^") signed]
atom    = number | name | function "(" sum {"," sum} ")" | "(" sum ")"
"""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import sympy

from mcfilter.errors import InputError, located, unknown
from mcfilter.model.evaluate import FUNCTIONS, Evaluator

MAX_LENGTH = 2000
MAX_NESTING = 30
MAX_EXPONENT = 64
MAX_PARTS = 5000  # with definitions written out
# Larger numerators and denominators become floats, which keeps SymPy away from huge exact numbers.
_MAX_EXACT = 10_000

NAME = re.compile(r"[^\W\d]\w*")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|\S")


def parse(text: str, names: Mapping[str, sympy.Expr]) -> sympy.Expr:
    """The expression that `text` spells, in which only `names` and `pi` may stand."""
    with located(f"in {text if len(text) <= 120 else text[:117] + '...'!r}"):
        if len(text) > MAX_LENGTH:
            raise InputError(f"the expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
        parser = _Parser(_TOKEN.findall(text), {**names, "pi": sympy.pi})
        expression = parser.sum()
        parser.expect("")
        return _checked(expression)


class _Parser:
    def __init__(self, tokens: list[str], names: Mapping[str, sympy.Expr]) -> None:
        self._tokens = ["", *reversed(tokens)]
        self._names = names
        self._depth = 0

    def _take(self, *wanted: str) -> str | None:
        return self._tokens.pop() if self._tokens[-1] in wanted else None

    def expect(self, token: str) -> None:
        if self._take(token) is None:
            raise self._surprise(repr(token) if token else "an operator")

    def _surprise(self, expected: str) -> InputError:
        found = repr(self._tokens[-1]) if self._tokens[-1] else "the end"
        return InputError(f"expected {expected} but found {found}")

    @contextmanager
    def _deeper(self) -> Iterator[None]:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise InputError(f"the expression nests deeper than {MAX_NESTING} levels, the limit")
        yield
        self._depth -= 1

    def sum(self) -> sympy.Expr:
        terms = [self._product()]
        while sign := self._take("+", "-"):
            terms.append(self._product() if sign == "+" else -self._product())
        return sympy.Add(*terms)

    def _product(self) -> sympy.Expr:
        factors = [self._signed()]
        while operator := self._take("*", "/"):
            factors.append(self._signed() if operator == "*" else _power(self._signed(), sympy.S.NegativeOne))
        return sympy.Mul(*factors)

    def _signed(self) -> sympy.Expr:
        negative = False
        while sign := self._take("+", "-"):
            negative ^= sign == "-"
        value = self._atom()
        if self._take("**", "^"):
            with self._deeper():
                value = _power(value, self._signed())
        return -value if negative else value

    def _atom(self) -> sympy.Expr:
        token = self._tokens[-1]
        if token == "(":
            return self._arguments("a bracket", 1)[0]
        if _NUMBER.fullmatch(token):
            return _number(float(self._tokens.pop()))
        if not NAME.fullmatch(token):
            raise self._surprise("a number, a name or '('")
        self._tokens.pop()
        if token in FUNCTIONS:
            return _call(token, self._arguments(token, 2 if token == "atan2" else 1))
        if self._tokens[-1] == "(":
            raise unknown("function", token, FUNCTIONS)
        if token not in self._names:
            raise unknown("name", token, self._names)
        return self._names[token]

    def _arguments(self, owner: str, count: int) -> list[sympy.Expr]:
        self.expect("(")
        with self._deeper():
            arguments = [self.sum()]
            while self._take(","):
                arguments.append(self.sum())
        self.expect(")")
        if len(arguments) != count:
            raise InputError(f"{owner} takes {count} argument{'s' * (count > 1)}, not {len(arguments)}")
        return arguments


def _number(value: float) -> sympy.Expr:
    if not math.isfinite(value):
        raise InputError("a constant in it is not a finite real number")
    return sympy.Integer(int(value)) if value.is_integer() and abs(value) <= _MAX_EXACT else sympy.Float(value)


def _folded(expression: sympy.Expr) -> sympy.Expr:
    return _number(float(Evaluator({})(expression)))


def _call(name: str, arguments: list[sympy.Expr]) -> sympy.Expr:
    arguments = [_checked(argument) for argument in arguments]
    if name == "sqrt":
        return _power(arguments[0], sympy.S.Half)
    # Left alone, SymPy would rewrite some calls into functions that the kernels lack.
    call = getattr(sympy, name)(*arguments, evaluate=False)
    return call if call.free_symbols else _folded(call)


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    base, exponent = _checked(base), _checked(exponent)
    if not exponent.free_symbols:
        _check_exponent(exponent)
        if base.is_zero and float(exponent) < 0:
            raise InputError("it divides by zero")
        if not base.free_symbols and not exponent.is_Integer:
            return _folded(sympy.Pow(base, exponent, evaluate=False))
    elif not base.free_symbols and float(base) <= 0:
        raise InputError("a constant raised to a variable power must be positive")
    return _checked(base**exponent)


def _check_exponent(exponent: sympy.Expr) -> None:
    if abs(float(exponent)) > MAX_EXPONENT:
        raise InputError(f"the exponent {float(exponent):.6g} is beyond the limit of {MAX_EXPONENT}")


def _is_listed(part: sympy.Expr) -> bool:
    return part is sympy.pi or part is sympy.E or type(part).__name__ in FUNCTIONS


def _checked(expression: sympy.Expr) -> sympy.Expr:
    """The expression with long exact numbers rounded, once every part is known to be within the limits."""
    rounded: dict[sympy.Expr, sympy.Expr] = {}
    pending = [(expression, 0)]
    for _ in range(MAX_PARTS + 1):
        if not pending:
            return expression.xreplace(rounded)
        part, depth = pending.pop()
        if depth > 3 * MAX_NESTING:
            raise InputError("with its definitions written out, the expression nests too deeply")
        if part.is_Rational or part.is_Float:
            value = _number(float(part))
            if part.is_Float or max(abs(part.p), part.q) > _MAX_EXACT:
                rounded[part] = value
        elif part.is_Pow:
            if part.exp.is_Number:
                _check_exponent(part.exp)
        elif not (part.is_Symbol or part.is_Add or part.is_Mul or _is_listed(part)):
            raise InputError("it is not a finite real expression")
        pending += [(arg, depth + 1) for arg in part.args]
    raise InputError(f"with its definitions written out, the expression has over {MAX_PARTS:,} parts, the limit")
