"""An Itô SDE with its observations, as SymPy expressions."""

from __future__ import annotations

import copy
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import sympy

from mcfilter.errors import InputError, located, unknown
from mcfilter.model.evaluate import FUNCTIONS
from mcfilter.model.parser import NAME, parse

Expression = str | float
TIME = sympy.Symbol("t")
MAX_DIMENSION = 64
_RESERVED = ("t", "pi", *FUNCTIONS)


class Model:
    """dy = drift dt + diffusion dW, seen through `observation` with noise of covariance `observation_noise`.

    The arguments are the keys of a study's [model] table, and the default values of its parameters.
    """

    def __init__(
        self,
        *,
        states: Sequence[str],
        drift: Sequence[Expression],
        observation: Sequence[Expression],
        observation_noise: Sequence[Expression] | Sequence[Sequence[Expression]],
        diffusion: Sequence[Sequence[Expression]] = (),
        parameters: Mapping[str, float] | None = None,
        definitions: Mapping[str, Expression] | None = None,
        angles: Sequence[str] = (),
        observed_angles: Sequence[int] = (),
        slip_angles: Sequence[Expression] = (),
        units: Mapping[str, str] | None = None,
    ) -> None:
        self.states: tuple[str, ...] = tuple(_sized("states", states))
        self.parameters = {name: _finite(name, value) for name, value in (parameters or {}).items()}
        self.units = dict(units or {})
        self.angles = tuple(angles)
        self.observed_angles = tuple(observed_angles)
        definitions = dict(definitions or {})
        _check_names([*self.states, *self.parameters, *definitions])

        names: dict[str, sympy.Expr] = {name: sympy.Symbol(name) for name in (*self.states, *self.parameters, "t")}
        for name, text in definitions.items():
            names[name] = _parsed(f"definitions.{name}", text, names)
        size = len(self.states)
        self.drift = _column("drift", _sized("drift", drift, size, "one for each state"), names)
        self.diffusion = _grid("diffusion", diffusion or [[]] * size, size, "a row for each state", names)
        self.observation = _column("observation", _sized("observation", observation), names)
        self.observation_noise = _noise(observation_noise, len(self.observation), names)
        self.slip_angles = _column("slip_angles", slip_angles, names)
        self._check_references()

        self._table: dict[str, Any] = {
            "states": list(self.states),
            "drift": list(drift),
            "diffusion": [list(row) for row in diffusion],
            "observation": list(observation),
            "observation_noise": [list(row) if isinstance(row, tuple | list) else row for row in observation_noise],
            "angles": list(self.angles),
            "observed_angles": list(self.observed_angles),
            "slip_angles": list(slip_angles),
            "units": self.units,
            "definitions": definitions,
        }

    def _check_references(self) -> None:
        for name in self.angles:
            if name not in self.states:
                raise unknown("state in angles", name, self.states)
        for name in self.units:
            if name not in self.states and name not in self.parameters:
                raise unknown("name in units", name, [*self.states, *self.parameters])
        for index in self.observed_angles:
            if index not in range(len(self.observation)):
                raise InputError(f"observed_angles holds {index!r}; use indices from 0 to {len(self.observation) - 1}")
        if used := sorted(set(self.states) & {symbol.name for symbol in self.observation_noise.free_symbols}):
            raise InputError(f"observation_noise may not depend on a state or an estimated parameter: {used[0]!r}")

    def __reduce__(self) -> tuple[Any, ...]:
        """Rebuilt from its text, because SymPy rewrites some expressions as it unpickles them."""
        return partial(Model, **self._table, parameters=self.parameters), ()

    def __repr__(self) -> str:
        return f"Model(states={list(self.states)}, drift={self._table['drift']}, parameters={self.parameters})"


def as_table(model: Model) -> dict[str, Any]:
    """The [model] table that spells it."""
    return copy.deepcopy(model._table)


def observation_names(model: Model) -> list[str]:
    """Each observation's own text where that is one name, and y1, y2 and so on elsewhere."""
    texts = [str(entry).strip() for entry in model._table["observation"]]
    names = [text if NAME.fullmatch(text) else f"y{number}" for number, text in enumerate(texts, 1)]
    is_clear = len({name.casefold() for name in names} - {"t", "time"}) == len(names)
    return names if is_clear else [f"y{number}" for number in range(1, len(names) + 1)]


def used_parameters(model: Model) -> list[str]:
    """Those that its text mentions, even where they cancel or are multiplied by zero."""
    keys = ("drift", "diffusion", "observation", "observation_noise", "slip_angles")
    text = str([*(model._table[key] for key in keys), *model._table["definitions"].values()])
    mentioned = set(NAME.findall(re.sub(r"\\.", " ", text)))
    return [name for name in model.parameters if name in mentioned]


def structure(model: Model) -> tuple[Any, ...]:
    """All that compiled code depends on: everything but the values of the parameters."""
    equations = (model.drift, model.diffusion, model.observation, model.observation_noise, model.slip_angles)
    return (model.states, tuple(sorted(model.parameters)), model.angles, model.observed_angles, *equations)


def with_parameters_as_states(model: Model, diffusions: Mapping[str, float]) -> Model:
    """The model in which each named parameter is a further state: a constant, or a random walk of that diffusion."""
    if not diffusions:
        return model
    table = as_table(model)
    walkers = [name for name, diffusion in diffusions.items() if diffusion]
    rows = [row + [0] * len(walkers) for row in table["diffusion"] or [[]] * len(model.states)]
    for name, diffusion in diffusions.items():
        rows.append([0] * model.diffusion.cols + [diffusion if name == walker else 0 for walker in walkers])
    table |= {
        "states": [*model.states, *diffusions],
        "drift": table["drift"] + [0] * len(diffusions),
        "diffusion": rows,
    }
    return Model(
        **table, parameters={name: value for name, value in model.parameters.items() if name not in diffusions}
    )


def _is_entry(value: Any) -> bool:
    return isinstance(value, str) or not isinstance(value, Iterable)


def _finite(name: str, value: Any) -> float:
    try:
        if not isinstance(value, str | bool) and math.isfinite(value):
            return float(value)
    except (TypeError, OverflowError):
        pass
    raise InputError(f"parameter {name!r} must be a finite number, not {value!r}")


def _check_names(names: list[str]) -> None:
    for position, name in enumerate(names):
        if not isinstance(name, str) or not NAME.fullmatch(name):
            raise InputError(f"{name!r} cannot stand in an expression; a name is letters, digits and underscores")
        if name in _RESERVED:
            raise InputError(f"the name {name!r} is reserved; choose another")
        if name in names[:position]:
            raise InputError(f"the name {name!r} is used twice among states, parameters and definitions")


def _sized(key: str, entries: Any, size: int | None = None, rule: str = "") -> list[Any]:
    if _is_entry(entries):
        raise InputError(f"{key} must be a list, not {entries!r}")
    entries = list(entries)
    if size is not None and len(entries) != size:
        raise InputError(f"{key} has {len(entries)} entries but needs {size}, {rule}: {entries!r}")
    if size is None and not 1 <= len(entries) <= MAX_DIMENSION:
        raise InputError(f"{key} needs from 1 to {MAX_DIMENSION} entries, not {len(entries)}")
    return entries


def _parsed(key: str, entry: Any, names: Mapping[str, sympy.Expr]) -> sympy.Expr:
    with located(key):
        return parse(str(entry), names)


def _column(key: str, entries: Iterable[Any], names: Mapping[str, sympy.Expr]) -> sympy.ImmutableMatrix:
    parsed = [_parsed(f"{key}[{index}]", entry, names) for index, entry in enumerate(entries)]
    return sympy.ImmutableMatrix(len(parsed), 1, parsed)


def _grid(key: str, rows: Any, size: int, rule: str, names: Mapping[str, sympy.Expr]) -> sympy.ImmutableMatrix:
    rows = _sized(key, rows, size, rule)
    width = 0 if _is_entry(rows[0]) else len(rows[0])
    entries: list[sympy.Expr] = []
    for index, row in enumerate(rows):
        entries.extend(_column(f"{key}[{index}]", _sized(f"{key}[{index}]", row, width, "like the first row"), names))
    return sympy.ImmutableMatrix(size, width, entries)


def _noise(entries: Any, size: int, names: Mapping[str, sympy.Expr]) -> sympy.ImmutableMatrix:
    key, rule = "observation_noise", "one for each observation"
    entries = _sized(key, entries, size, rule)
    if all(map(_is_entry, entries)):
        return sympy.ImmutableMatrix.diag(*_column(key, entries, names))
    noise = _grid(key, entries, size, rule, names)
    if noise != noise.T:
        raise InputError(f"{key} must be a symmetric {size} by {size} matrix: {entries!r}")
    return noise
