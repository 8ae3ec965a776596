"""An Itô SDE, or a map in discrete time, with its observations, as SymPy expressions."""

from __future__ import annotations

import copy
import re
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import sympy

from mcfilter.errors import InputError, unknown
from mcfilter.model.parser import NAME
from mcfilter.model.reading import Reader, declared_states, parameter_value, sized
from mcfilter.model.symbols import Block, Field, length, names_in, written_out
from mcfilter.trace.arrays import is_large

_MOST_SENSORS_WRITTEN_OUT = 64
Expression = str | float
_TEXT_KEYS = ("drift", "transition", "diffusion", "noise", "observation", "observation_noise", "slip_angles")


class Model:
    """dy = drift dt + diffusion dW, seen through `observation` with noise of covariance `observation_noise`.

    The arguments are the keys of a study's [model] table, and the default values of its parameters.
    """

    def __init__(
        self,
        *,
        states: Sequence[str],
        drift: Sequence[Expression] | None = None,
        observation: Sequence[Expression | Mapping[str, Any]],
        observation_noise: Sequence[Expression] | Sequence[Sequence[Expression]],
        diffusion: Sequence[Sequence[Expression]] = (),
        parameters: Mapping[str, Any] | None = None,
        definitions: Mapping[str, Expression] | None = None,
        angles: Sequence[str] = (),
        observed_angles: Sequence[int] = (),
        slip_angles: Sequence[Expression | Mapping[str, Any]] = (),
        units: Mapping[str, str] | None = None,
        transition: Sequence[Expression] | None = None,
        noise: Sequence[Expression] | None = None,
        inputs: Sequence[str] | None = None,
    ) -> None:
        if (drift is None) == (transition is None):
            raise InputError("give either drift, or transition for a model in discrete time")
        if noise is not None and len(diffusion):
            raise InputError("give either diffusion or noise, which stands for a diagonal diffusion")
        self._places, shapes = declared_states(states)
        self.states: tuple[str, ...] = tuple(member for name in self._places for member in _members(self, name, shapes))
        self.parameters = {name: parameter_value(name, value) for name, value in (parameters or {}).items()}
        self.inputs = tuple(sized("inputs", inputs)) if inputs else ()
        self.units = dict(units or {})
        self._is_discrete = transition is not None
        self._indexed_states = tuple(shapes)
        reader = Reader(self._places, shapes, self.states, self.parameters, self.inputs, dict(definitions or {}))
        self._is_indexed = bool(reader.shapes)
        self._reader = reader

        key = "transition" if self._is_discrete else "drift"
        self._motion = reader.for_each_state(key, transition if self._is_discrete else drift)
        self._noise = None if noise is None else reader.for_each_state("noise", noise)
        self._columns = reader.columns("diffusion", diffusion)
        self._sensors = reader.listed("observation", sized("observation", observation))
        self._sensor_noise = reader.sensor_noise(observation_noise, self._sensors)
        self._slips = reader.listed("slip_angles", slip_angles)
        # What only a model derived from another has.
        self._signals: Field = ()
        self._input_loadings: tuple[Field, ...] = ()
        self._summed = 0

        self._input_angles = tuple(name for name in angles if name in self.inputs)
        self.angles = tuple(
            member for name in angles if name not in self.inputs for member in members(self, name, "state in angles")
        )
        self.observed_angles = self._sensor_positions(observed_angles)
        known = [*self._places, *self.parameters, *self.inputs, *observation_names_of(observation, self._sensors)]
        for name in self.units:
            if name not in known and name not in self.states:
                raise unknown("name in units", name, dict.fromkeys(known))

        optional = {"drift": drift, "transition": transition, "noise": noise, "inputs": inputs or None}
        self._table: dict[str, Any] = {
            "states": list(states),
            **{key: list(entries) for key, entries in optional.items() if entries is not None},
            "diffusion": [list(row) for row in diffusion],
            "observation": list(observation),
            "observation_noise": [list(row) if isinstance(row, tuple | list) else row for row in observation_noise],
            "angles": list(angles),
            "observed_angles": list(observed_angles),
            "slip_angles": list(slip_angles),
            "units": self.units,
            "definitions": dict(definitions or {}),
        }
        self._recipe: Any = partial(Model, **self._table, parameters=self.parameters)

    def _sensor_positions(self, entries: Sequence[int]) -> tuple[int, ...]:
        positions: list[int] = []
        for index in entries:
            if index not in range(len(self._sensors)):
                raise InputError(f"observed_angles holds {index!r}; use indices from 0 to {len(self._sensors) - 1}")
            positions += range(length(self._sensors[:index]), length(self._sensors[: index + 1]))
        return tuple(positions)

    @cached_property
    def drift(self) -> sympy.ImmutableMatrix:
        """Or the transition. These matrices have an entry for each state or sensor, indexed ones written out."""
        return _matrix([self._motion], len(self.states))

    @cached_property
    def diffusion(self) -> sympy.ImmutableMatrix:
        columns = _matrix(self._columns, len(self.states))
        return columns if self._noise is None else columns.diag(*written_out(self._noise)).row_join(columns)

    @cached_property
    def observation(self) -> sympy.ImmutableMatrix:
        return _matrix([self._sensors], length(self._sensors))

    @cached_property
    def observation_noise(self) -> sympy.ImmutableMatrix:
        if len(self._sensor_noise) == 1:
            return sympy.ImmutableMatrix.diag(*written_out(self._sensor_noise[0]))
        return _matrix(self._sensor_noise, length(self._sensors))

    @cached_property
    def slip_angles(self) -> sympy.ImmutableMatrix:
        return _matrix([self._slips], length(self._slips))

    def __reduce__(self) -> tuple[Any, ...]:
        """Rebuilt from its text, because SymPy rewrites some expressions as it unpickles them."""
        return self._recipe, ()

    def __repr__(self) -> str:
        key = "transition" if self._is_discrete else "drift"
        return f"Model(states={self._table['states']}, {key}={self._table[key]}, parameters={self.parameters})"


def _matrix(columns: Sequence[Field], rows: int) -> sympy.ImmutableMatrix:
    entries = [entry for row in zip(*map(written_out, columns), strict=True) for entry in row]
    return sympy.ImmutableMatrix(rows, len(columns), entries)


def _members(model: Model, name: str, indexed: Any) -> list[str]:
    return [f"{name}{at}" for at in range(len(model._places[name]))] if name in indexed else [name]


def members(model: Model, name: str, kind: str = "state") -> list[str]:
    """The states that a name stands for: itself, or all those of an indexed state."""
    if name in model._places:
        return _members(model, name, model._indexed_states)
    if name not in model.states:
        raise unknown(kind, name, model._places)
    return [name]


def positions(model: Model, names: Sequence[str]) -> list[int]:
    index = {name: position for position, name in enumerate(model.states)}
    return [index[name] for name in names]


def sensor_count(model: Model) -> int:
    return length(model._sensors)


def is_large_model(model: Model) -> bool:
    """Whether its states and samples are Arrays."""
    return is_large(len(model.states)) or sensor_count(model) > _MOST_SENSORS_WRITTEN_OUT


def noise_count(model: Model) -> int:
    return len(model._columns) + (0 if model._noise is None else len(model.states))


def diffusion_fields(model: Model) -> tuple[Field, ...]:
    return (*([] if model._noise is None else [model._noise]), *model._columns)


def reads_state(model: Model, *fields: Field) -> bool:
    return bool(names_in(*fields) & set(model._places))


def as_table(model: Model) -> dict[str, Any]:
    """The [model] table that spells it."""
    return copy.deepcopy(model._table)


def observation_names_of(entries: Sequence[Any], sensors: Sequence[Block]) -> list[str]:
    names: list[str] = []
    for entry, block in zip(entries, sensors, strict=True):
        text = str(entry["each"] if isinstance(entry, Mapping) else entry).replace(" ", "")
        element = re.fullmatch(rf"({NAME.pattern})(?:\[(i|\d+)\])?", text)
        for row in range(block.rows):
            index = element and (element[2] or ("i" if isinstance(entry, Mapping) else ""))
            names.append(f"{element[1]}{row if index == 'i' else index}" if element else f"y{len(names) + 1}")
    is_clear = len({name.casefold() for name in names} - {"t", "time"}) == len(names)
    return names if is_clear else [f"y{number}" for number in range(1, len(names) + 1)]


def observation_names(model: Model) -> list[str]:
    """Each observation's own text where that is one name or element, and y1, y2 and so on elsewhere."""
    names = observation_names_of(model._table["observation"], model._sensors)
    return [f"y{number}" for number in range(1, len(names) + 1)] if set(names) & set(model.inputs) else names


def mentioned_names(*texts: Any) -> set[str]:
    return set(NAME.findall(re.sub(r"\\.", " ", str(texts))))


def used_parameters(model: Model) -> list[str]:
    """Those that its text mentions, even where they cancel or are multiplied by zero."""
    mentioned = mentioned_names(*map(model._table.get, _TEXT_KEYS), *model._table["definitions"].values())
    return [name for name in model.parameters if name in mentioned]


def structure(model: Model) -> tuple[Any, ...]:
    """All that compiled code depends on: everything but the values of the parameters."""
    shapes = tuple(sorted((name, getattr(value, "shape", ())) for name, value in model.parameters.items()))
    fields = (model._motion, model._noise, model._columns, model._sensors, model._sensor_noise, model._slips)
    derived = (model._signals, model._input_loadings, model._summed, model._is_discrete)
    return (
        model.states,
        shapes,
        model.angles,
        model.observed_angles,
        model.inputs,
        model._input_angles,
        *fields,
        *derived,
    )
