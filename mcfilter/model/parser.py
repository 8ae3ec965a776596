"""Users' expressions, read by an allow-list grammar. Nothing here evaluates text as Python.

sum     = product {("+" | "-") product}
product = signed {("*" | "/" | "//" | "%") signed}
signed  = {"+" | "-"} atom [("**" | "^") signed]
atom    = number | name ["[" sum {"," sum} "]"] | function "(" sum {"," sum} ")" | "(" sum ")"
        | "sum" "(" name "," [sum "," sum ","] sum ")" | "interp" "(" sum "," name "," name ")"
        | "where" "(" sum ("<" | "<=" | ">" | ">=") sum "," sum "," sum ")"
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction

import sympy

from mcfilter.errors import InputError, located, unknown
from mcfilter.model.evaluate import Evaluator
from mcfilter.model.symbols import (
    CALLS,
    ROW,
    Counter,
    Element,
    Floor,
    Interp,
    Quotient,
    Sinc,
    Total,
    Where,
    counters,
    index_range,
    total_of,
)
from mcfilter.trace.folding import noting_literals

MAX_LENGTH = 2000
MAX_NESTING = 30
MAX_EXPONENT = 64
MAX_TERMS = 100_000  # of a ranged sum
MAX_PARTS = 5000  # with definitions written out
# Larger numerators and denominators become floats, which keeps SymPy away from huge exact numbers.
_MAX_EXACT = 10_000

# Those of the first release are reserved. Any other is a function only before a bracket, and may also be a name.
RESERVED_FUNCTIONS = ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "atan", "atan2")
FUNCTIONS = (
    *RESERVED_FUNCTIONS,
    *("abs", "sign", "min", "max", "clip", "asin", "acos", "sinh", "cosh", "log10", "log2", "log1p", "expm1", "sum"),
    *("interp", "where", "sinc", "floor", "asinh", "acosh", "atanh"),
)
_ARGUMENTS = {"atan2": 2, "min": 2, "max": 2, "clip": 3}
# A hint by spelling alone could name another function, and so change the answer.
_SYNONYMS = {"ln": "log", "fabs": "abs", "sgn": "sign", "minimum": "min", "maximum": "max", "arctan2": "atan2"} | {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
}
Shapes = Mapping[str, tuple[int, ...]]

NAME = re.compile(r"[^\W\d]\w*")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|\*\*|//|[<>=!]=|\S")


def parse(text: str, names: Mapping[str, sympy.Expr], shapes: Shapes | None = None, most_rows: int = 1) -> sympy.Expr:
    """The expression that `text` spells, in which only `names`, `pi` and elements of the arrays in `shapes` stand."""
    with located(f"in {text if len(text) <= 120 else text[:117] + '...'!r}"):
        if len(text) > MAX_LENGTH:
            raise InputError(f"the expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
        parser = _Parser(_TOKEN.findall(text), {**names, "pi": sympy.pi}, shapes or {}, most_rows)
        expression = parser.sum()
        parser.expect("")
        return _checked(expression)


class _Parser:
    def __init__(self, tokens: list[str], names: dict[str, sympy.Expr], shapes: Shapes, most_rows: int) -> None:
        self._tokens = ["", *reversed(tokens)]
        self._names, self._shapes = names, shapes
        self._depth = 0
        self._ranges: dict[Counter, tuple[int, int]] = defaultdict(lambda: (0, most_rows - 1))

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
        while operator := self._take("*", "/", "//", "%"):
            if operator in ("*", "/"):
                factors.append(self._signed() if operator == "*" else _power(self._signed(), sympy.S.NegativeOne))
            else:
                top, bottom = _checked(sympy.Mul(*factors)), _checked(self._signed())
                top = _with_exact_logarithms(top)
                whole = _rounded_down(Quotient, top, bottom)
                factors = [whole if operator == "//" else top - bottom * whole]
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
        if token in ("sum", "where", "interp") and self._take("("):
            with self._deeper():
                found = {"sum": self._total, "where": self._where, "interp": self._interp}[token]()
            self.expect(")")
            return found
        if token in RESERVED_FUNCTIONS or (token in FUNCTIONS and self._tokens[-1] == "("):
            return _call(token, self._arguments(token, _ARGUMENTS.get(token, 1)))
        if self._tokens[-1] == "(":
            raise _unknown_function(token, token in self._shapes)
        if token in self._shapes:
            return self._element(token)
        if token not in self._names:
            raise unknown("name", token, [*self._names, *self._shapes])
        if self._tokens[-1] != "[":
            return self._uncaptured(self._names[token])
        if ROW not in counters(self._names[token]):
            raise InputError(f"{token!r} is a single value, and takes no index")
        if any(isinstance(each.args[2], Where) for each in self._names[token].atoms(Total)):
            raise InputError(
                f"{token!r} holds a sum whose length may depend on i, and takes no index; write it out here"
            )
        index = self._indices(token, 1)[0]
        # The definition's own sums get new counters, so that they cannot capture those of the index.
        renamed = {each.args[0]: Counter(f"{each.args[0]}'") for each in self._names[token].atoms(Total)}
        return self._uncaptured(self._names[token].xreplace(renamed)).xreplace({ROW: index})

    def _uncaptured(self, definition: sympy.Expr) -> sympy.Expr:
        """With a new counter for each of its sums whose counter is also that of a sum around it."""
        own = sorted({each.args[0] for each in definition.atoms(Total)}, key=str)
        enclosing = {each for each in self._names.values() if isinstance(each, Counter)}
        primes = "'" * (1 + max((str(each).count("'") for each in own), default=0))
        return definition.xreplace({each: Counter(f"{each}{primes}") for each in own if each in enclosing})

    def _indices(self, owner: str, count: int) -> list[sympy.Expr]:
        if self._tokens[-1] != "[":
            raise InputError(f"{owner!r} is an array, and needs an index, as in {owner}[{', '.join('ij'[:count])}]")
        indices = [index.expand() for index in self._arguments(owner, count, "[]")]
        if not all(map(_is_index, indices)):
            raise InputError(
                f"an index of {owner!r} must be made of whole numbers and indices, as in 2*i + 1 or i // 4"
            )
        return indices

    def _element(self, name: str) -> sympy.Expr:
        indices = self._indices(name, len(self._shapes[name]))
        for index, size in zip(indices, self._shapes[name], strict=True):
            if index.is_Integer and not -size <= index < size:
                raise InputError(f"{name!r} has no index {index}; they run from 0 to {size - 1}")
        return Element(sympy.Symbol(name), *indices)

    def _where(self) -> sympy.Expr:
        left = _checked(self.sum())
        if not (relation := self._take("<", "<=", ">", ">=")):
            raise self._surprise("<, <=, > or >=, as in where(x < 0, a, b),")
        sides, branches = [left, _checked(self.sum())][:: 1 if "<" in relation else -1], []
        for _ in range(2):
            self.expect(",")
            branches.append(self.sum())
        return Where(*map(_with_exact_logarithms, sides), int("=" not in relation), *branches)

    def _interp(self) -> sympy.Expr:
        x, names = _checked(self.sum()), []
        for _ in range(2):
            self.expect(",")
            if len(self._shapes.get(self._tokens[-1], ())) != 1:
                raise self._surprise("the name of a parameter that is a list, as in interp(x, XS, YS),")
            names.append(self._tokens.pop())
        (first,), (second,) = (self._shapes[name] for name in names)
        if not first == second > 1:
            raise InputError(
                f"interp needs two lists of one length, 2 or more: {names[0]} has {first}, and {names[1]} {second}"
            )
        return Interp(x, 0, *map(sympy.Symbol, names))

    def _has_more_arguments(self) -> bool:
        depth = 0
        for token in reversed(self._tokens):
            depth += (token in ("(", "[")) - (token in (")", "]"))
            if depth < 0 or (token == "," and not depth):
                break
        return token == ","

    def _limits(self) -> tuple[sympy.Expr, sympy.Expr]:
        limits = []
        for _ in range(2):
            limits.append(self.sum().expand())
            if not (_is_index(limits[-1]) and self._take(",")):
                raise InputError(
                    "a ranged sum is sum(j, FROM, TO, EXPRESSION), with limits of whole numbers and indices"
                )
        return limits[0], limits[1]

    def _ranged(self, counter: Counter, first: sympy.Expr, stop: sympy.Expr, body: sympy.Expr) -> sympy.Expr:
        """As a sum from zero. One whose length varies runs to the longest, with zeros past its own end."""
        if (count := index_range(stop - first, self._ranges)[1]) > MAX_TERMS:
            raise InputError(f"a sum may have up to {count:,} terms, and the limit is {MAX_TERMS:,}")
        body = body.xreplace({counter: first + counter})
        body = body if (stop - first).is_Integer else Where(counter, stop - first, 1, body, 0)
        return total_of(counter, count, body) if count > 0 else sympy.S.Zero

    def _total(self) -> sympy.Expr:
        name = self._tokens[-1]
        if not NAME.fullmatch(name) or name in self._shapes or self._names.get(name, ROW) != ROW:
            raise InputError(f"sum needs a new name for its index first, as in sum(j, x[j]), not {name!r}")
        self._tokens.pop()
        self.expect(",")
        outer, counter = self._names, Counter(f"({name}{'_' * (self._depth - 1)}.)")
        self._ranges.pop(counter, None)
        if limits := self._limits() if self._has_more_arguments() else None:
            self._ranges[counter] = index_range(limits[0], self._ranges)[0], index_range(limits[1], self._ranges)[1] - 1
        self._names = outer | {name: counter}
        body = self.sum()
        self._names = outer
        if limits:
            return self._ranged(counter, *limits, body)
        sizes = lengths_indexed_by(counter, body, self._shapes)
        if len(set(sizes.values())) != 1:
            found = ", ".join(f"{array} has {size}" for array, size in sizes.items()) or "it indexes none"
            raise InputError(f"the arrays that {name} indexes give its range, and must be of one length: {found}")
        return total_of(counter, sizes.popitem()[1], body)

    def _arguments(self, owner: str, count: int, brackets: str = "()") -> list[sympy.Expr]:
        self.expect(brackets[0])
        with self._deeper():
            arguments = [self.sum()]
            while self._take(","):
                arguments.append(self.sum())
        self.expect(brackets[1])
        if brackets == "[]" and len(arguments) != count:
            raise InputError(f"{owner!r} takes {count} {'indices' if count > 1 else 'index'}, not {len(arguments)}")
        if len(arguments) != count:
            raise InputError(f"{owner} takes {count} argument{'s' * (count > 1)}, not {len(arguments)}")
        return arguments


def _is_index(index: sympy.Expr) -> bool:
    def is_term(term: sympy.Expr) -> bool:
        return (
            term == 1
            or isinstance(term, Counter)
            or (isinstance(term, Floor) and term.args[1].is_Integer and _is_index(term.args[0]))
        )

    return all(factor.is_Integer and is_term(term) for term, factor in index.as_coefficients_dict().items())


def _with_exact_logarithms(expression: sympy.Expr) -> sympy.Expr:
    """With log10(x) and log2(x) as functions that are exact at powers, for the argument of something that jumps.

    Elsewhere they are multiples of log(x), so that each seed keeps its simulated paths to the bit. So they are found
    here by their factor: that of 20*log10(x) is within a few roundings of 20 / log(10).
    """

    def exact(product: sympy.Expr) -> sympy.Expr:
        factor, rest = product.as_coeff_Mul()
        factors = sympy.Mul.make_args(rest)
        for base in (10, 2):
            multiple = float(factor) * math.log(base)
            ratio = Fraction(multiple).limit_denominator(1000)
            if factor.is_Float and abs(ratio) < _MAX_EXACT and math.isclose(multiple, ratio, rel_tol=1e-15):
                for at, call in enumerate(factors):
                    if isinstance(call, sympy.log):
                        logarithm = CALLS[f"log{base}"](*call.args)
                        return sympy.Mul(sympy.Rational(ratio), logarithm, *factors[:at], *factors[at + 1 :])
        return product

    if not expression.has(sympy.log):
        return expression
    return expression.replace(lambda part: part.is_Mul, exact)


def _rounded_down(kind: type[Floor], top: sympy.Expr, bottom: sympy.Expr) -> sympy.Expr:
    if bottom.is_zero:
        raise InputError("it divides by zero")
    whole = kind(top, bottom)
    return whole if whole.free_symbols else _folded(whole)


def _runs_along(index: sympy.Expr, counter: Counter) -> bool:
    """An index that divides its counter says nothing of that counter's range."""
    return counter in index.free_symbols and not any(counter in each.free_symbols for each in index.atoms(Floor))


def lengths_indexed_by(counter: Counter, expression: sympy.Expr, shapes: Shapes) -> dict[str, int]:
    """For each array, or each axis of a matrix, that the counter indexes."""
    return {
        element.args[0].name + " (its columns)" * axis: size
        for element in sorted(expression.atoms(Element), key=str)
        for axis, size in enumerate(shapes[element.args[0].name])
        if _runs_along(element.args[1 + axis], counter)
    }


def _unknown_function(name: str, is_array: bool) -> InputError:
    meant = _SYNONYMS.get(name.lower(), name.lower())
    hint = f" Did you mean {meant!r}?" * (meant in FUNCTIONS) + " An index goes in square brackets." * is_array
    return InputError(f"unknown function {name!r}.{hint} Choose from: {', '.join(FUNCTIONS)}")


def _number(value: float) -> sympy.Expr:
    if not math.isfinite(value):
        raise InputError("a constant in it is not a finite real number")
    return sympy.Integer(int(value)) if value.is_integer() and abs(value) <= _MAX_EXACT else sympy.Float(value)


def _folded(expression: sympy.Expr) -> sympy.Expr:
    with noting_literals():
        return _number(float(Evaluator({})(expression)))


def _call(name: str, arguments: list[sympy.Expr]) -> sympy.Expr:
    arguments = [_checked(argument) for argument in arguments]
    if name == "sqrt":
        return _power(arguments[0], sympy.S.Half)
    if name == "floor":
        return _rounded_down(Floor, *sympy.fraction(sympy.together(_with_exact_logarithms(arguments[0]))))
    if name == "clip":
        return _call("min", [_call("max", arguments[:2]), arguments[2]])
    if name in ("log10", "log2"):
        if not arguments[0].free_symbols and (whole := _folded(CALLS[name](*arguments))).is_Integer:
            return whole
        return _call("log", arguments) / sympy.Float(math.log(int(name[3:])))
    # Left alone, SymPy would rewrite some calls into functions that the kernels lack.
    call = Sinc(*arguments, 0) if name == "sinc" else CALLS[name](*arguments, evaluate=False)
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
    return (
        part is sympy.pi
        or part is sympy.E
        or type(part) in (*CALLS.values(), Element, Total, Where, Interp, Sinc, Floor, Quotient)
    )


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
