"""From the lists of a [model] table to fields, with a message that names the key wherever they do not fit."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
import sympy

from mcfilter.errors import InputError, located
from mcfilter.model.evaluate import Evaluator
from mcfilter.model.parser import NAME, RESERVED_FUNCTIONS, lengths_indexed_by, parse
from mcfilter.model.symbols import ROW, Block, Element, Field, Interp, counters, length
from mcfilter.trace.types import Floats

MAX_STATES = 10_000
MAX_SENSORS = 20_000
MAX_ENTRIES = 400  # that are written out one by one
_ASYMMETRY = 1e-9  # of a correlation
_RESERVED = ("t", "pi", *RESERVED_FUNCTIONS)


def is_entry(value: Any) -> bool:
    return isinstance(value, str | Mapping) or not isinstance(value, Iterable)


def sized(key: str, entries: Any, size: int | None = None, rule: str = "") -> list[Any]:
    if is_entry(entries):
        raise InputError(f"{key} must be a list, not {entries!r}")
    entries = list(entries)
    if size is not None and len(entries) != size:
        raise InputError(f"{key} has {len(entries)} entries but needs {size}, {rule}: {str(entries)[:200]}")
    if size is None and not 1 <= len(entries) <= MAX_ENTRIES:
        raise InputError(f'{key} needs from 1 to {MAX_ENTRIES} entries, not {len(entries)}; "x[500]" is one entry')
    return entries


def parameter_value(name: str, value: Any) -> Any:
    """A float, or an array of one or two dimensions."""
    try:
        entries = np.array(value, dtype=object)
        is_numeric = not any(isinstance(entry, str | bool) for entry in entries.flat)
        if is_numeric and entries.ndim <= 2 and entries.size and np.isfinite(array := entries.astype(float)).all():
            return array if array.ndim else float(array)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(
        f"parameter {name!r} must be a finite number, a list of them, or a matrix with rows of one length, "
        f"not {str(value)[:80]}"
    )


def declared_states(entries: Sequence[str]) -> tuple[dict[str, range], dict[str, tuple[int, ...]]]:
    """Each one's places in the state vector, and the shapes of the indexed ones."""
    places, shapes, count = dict[str, range](), dict[str, tuple[int, ...]](), 0
    for entry in sized("states", entries):
        name, size = entry, 1
        if isinstance(entry, str) and "[" in entry:
            found = re.fullmatch(r"\s*([^\[\s]*)\s*\[\s*([0-9]{1,18})\s*\]\s*", entry)
            if not found or not int(found[2]):
                raise InputError(f'states holds {entry!r}; an indexed state has a length of 1 or more, as in "x[40]"')
            name, size = found[1], int(found[2])
            shapes[name] = (size,)
        _check_names([*places, name])
        places[name], count = range(count, count + size), count + size
    if count > MAX_STATES:
        raise InputError(f"states needs {count:,} states, and the limit is {MAX_STATES:,}")
    return places, shapes


def _check_names(names: list[str]) -> None:
    for name in names:
        if not isinstance(name, str) or not NAME.fullmatch(name):
            raise InputError(f"{name!r} cannot stand in an expression; a name is letters, digits and underscores")
        if name in _RESERVED:
            raise InputError(f"the name {name!r} is reserved; choose another")
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"the name {name!r} is used twice among states, parameters, inputs and definitions")


@dataclass(frozen=True, repr=False)
class Parsed:
    """An entry that has no text."""

    expression: sympy.Expr

    def __repr__(self) -> str:
        return ""


class Reader:
    def __init__(
        self,
        places: Mapping[str, range],
        state_shapes: Mapping[str, tuple[int, ...]],
        states: Sequence[str],
        parameters: Mapping[str, Any],
        inputs: Sequence[str],
        definitions: Mapping[str, Any],
        most_rows: int = 1,
    ) -> None:
        self._places, self._states = places, state_shapes
        self.shapes = {
            **state_shapes,
            **{name: np.shape(value) for name, value in parameters.items() if np.ndim(value)},
        }
        self._most_rows = max(most_rows, *(size for shape in self.shapes.values() for size in shape), 1)
        declared = [*places, *parameters, *inputs, *definitions]
        _check_names(declared)
        _check_names(list(states))
        if self.shapes and "i" in declared:
            raise InputError("in a model with arrays, i is the index of a row; choose another name")
        self._names = {
            name: sympy.Symbol(name) for name in (*declared, "t") if name not in {*self.shapes, *definitions}
        }
        self._names |= {"i": ROW} if self.shapes else {}
        uses = {name: sorted(set(_names_in(text)) & set(definitions)) for name, text in definitions.items()}
        try:
            for name in TopologicalSorter(uses).static_order():
                self._names[name] = self.parsed(f"definitions.{name}", definitions[name])
        except CycleError as error:
            raise InputError(
                f"definitions.{error.args[1][0]} depends on itself: {' -> '.join(error.args[1])}"
            ) from None

    def parsed(self, key: str, entry: Any) -> sympy.Expr:
        with located(key):
            if isinstance(entry, Parsed):
                return entry.expression
            expression = parse(str(entry), self._names, self.shapes, self._most_rows)
            for name in (table.name for each in expression.atoms(Interp) for table in each.args[2:]):
                if name in self._states:
                    raise InputError(f"the points of interp are parameters, and {name} is a state")
            return expression

    def block(self, key: str, entry: Any, rows: int | None, *, is_whole: bool = True) -> Block:
        """`rows` is None for an entry that stands alone. Unless it `is_whole`, it may use only part of a parameter."""
        expression = self.parsed(key, entry)
        if rows is None:
            if ROW in counters(expression):
                raise InputError(
                    f"{key}: {entry!r} uses i, but stands for one value. Give a number for i, or for several sensors "
                    f'write {{ each = "{entry}", count = N }}'
                )
            return Block(expression)
        # Within a sum, a row may read a whole stretch of a longer parameter.
        stretches = {
            each: sympy.S.Zero
            for each in expression.atoms(Element)
            if any(len(counters(at)) > 1 for at in each.args[1:])
        }
        for name, size in lengths_indexed_by(ROW, expression.xreplace(stretches), self.shapes).items():
            if name not in self._states and (size < rows or (is_whole and size > rows)):
                raise InputError(f"{key}: parameter {name} has {size} entries, but i runs over {rows}")
        return Block(expression, rows)

    def _state_rows(self) -> list[int | None]:
        return [len(own) if name in self._states else None for name, own in self._places.items()]

    def for_each_state(self, key: str, entries: Any) -> Field:
        entries = sized(key, entries, len(self._places), "one for each entry of states")
        pairs = enumerate(zip(entries, self._state_rows(), strict=True))
        return tuple(self.block(f"{key}[{at}]", entry, rows) for at, (entry, rows) in pairs)

    def _grid(self, key: str, rows: Any, counts: Sequence[int | None], rule: str) -> tuple[Field, ...]:
        rows = sized(key, rows, len(counts), rule)
        width = 0 if is_entry(rows[0]) else len(rows[0])
        blocks = [
            [
                self.block(f"{key}[{at}][{column}]", entry, count)
                for column, entry in enumerate(sized(f"{key}[{at}]", row, width, "like the first row"))
            ]
            for at, (row, count) in enumerate(zip(rows, counts, strict=True))
        ]
        return tuple(zip(*blocks, strict=True))

    def columns(self, key: str, rows: Any) -> tuple[Field, ...]:
        return self._grid(key, rows or [[]] * len(self._places), self._state_rows(), "a row for each state")

    def listed(self, key: str, entries: Iterable[Any]) -> Field:
        """Each entry is an expression, or a table of one for `each` of `count` rows."""
        blocks = []
        for at, entry in enumerate(entries):
            count = None
            if isinstance(entry, Mapping):
                count = entry.get("count")
                if set(entry) != {"each", "count"} or type(count) is not int or count < 1:
                    raise InputError(f"{key}[{at}] needs an expression `each` and a `count` of 1 or more, not {entry}")
                entry = entry["each"]
            blocks.append(self.block(f"{key}[{at}]", entry, count, is_whole=False))
        if length(tuple(blocks)) > MAX_SENSORS:
            raise InputError(f"{key} needs {length(tuple(blocks)):,} rows, and the limit is {MAX_SENSORS:,}")
        return tuple(blocks)

    def sensor_noise(self, entries: Any, sensors: Field) -> tuple[Field, ...]:
        """One field of variances, or one for each column of a matrix."""
        key, rule = "observation_noise", "one for each entry of observation"
        entries = sized(key, entries, len(sensors), rule)
        if all(map(is_entry, entries)):
            pairs = enumerate(zip(entries, sensors, strict=True))
            return (tuple(self.block(f"{key}[{at}]", each, own.rows, is_whole=False) for at, (each, own) in pairs),)
        if length(sensors) > len(sensors):
            raise InputError(
                f"{key} cannot be a matrix where observation has a count; give one variance for each entry"
            )
        columns = self._grid(key, entries, [None] * len(sensors), rule)
        rows = tuple(zip(*columns, strict=True))
        if columns == rows:
            return columns
        if not _differ_by_rounding(sympy.Matrix([[block.expression for block in row] for row in rows])):
            raise InputError(f"{key} must be a symmetric {len(sensors)} by {len(sensors)} matrix: {entries!r}")
        size = len(rows)
        return tuple(tuple(rows[min(at, row)][max(at, row)] for row in range(size)) for at in range(size))


def is_symmetric(covariance: Floats) -> bool:
    """But for the rounding that any computed matrix has, which is judged beside its variances."""
    deviations = np.sqrt(np.abs(covariance.diagonal()))
    return bool((np.abs(covariance - covariance.T) <= _ASYMMETRY * np.outer(deviations, deviations)).all())


def _differ_by_rounding(matrix: sympy.Matrix) -> bool:
    """Whether a matrix of expressions and its transpose do, at arbitrary values of their names."""
    parts = sorted(matrix.atoms(Element) | matrix.free_symbols, key=str)
    values = dict(zip(parts, map(sympy.Float, np.random.default_rng(0).uniform(0.3, 0.9, len(parts))), strict=True))
    try:
        numbers = [Evaluator({})(entry.xreplace(values)) for entry in matrix]
        return is_symmetric(np.array(numbers, float).reshape(matrix.shape))
    except (ArithmeticError, KeyError, TypeError, ValueError):
        return False


def _names_in(text: Any) -> list[str]:
    """Those that are neither calls nor the exponents of numbers."""
    return re.findall(rf"(?<![\w.])({NAME.pattern})\b(?!\s*\()", str(text))
