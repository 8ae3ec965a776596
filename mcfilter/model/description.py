"""What a model is, once it has been read: an Itô SDE or a map, with its sensors, as SymPy expressions."""

from __future__ import annotations

import copy
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy

from mcfilter.errors import unknown
from mcfilter.model.laws import Laws
from mcfilter.model.parser import NAME
from mcfilter.model.reading import Reader
from mcfilter.model.symbols import Block, Field, length, names_in, written_out
from mcfilter.trace.types import Floats

_TEXT_KEYS = ("drift", "transition", "diffusion", "noise", "observation", "observation_noise", "slip_angles", "sensor")


@dataclass(frozen=True, eq=False, repr=False)
class Description:
    states: tuple[str, ...]  # with indexed ones written out
    places: dict[str, range]  # of each declared state in the state vector
    indexed_states: tuple[str, ...]
    parameters: dict[str, float | Floats]
    inputs: tuple[str, ...]
    units: dict[str, str]
    is_discrete: bool
    is_indexed: bool  # it has an indexed state, or a parameter that is an array
    motion: Field  # the drift, or the transition
    noise_diagonal: Field | None  # G is this diagonal beside these columns
    noise_columns: tuple[Field, ...]
    sensors: Field
    sensor_noise: tuple[Field, ...]  # one field of variances, or one for each column of R
    slips: Field
    angles: tuple[str, ...]
    input_angles: tuple[str, ...]
    observed_angles: tuple[int, ...]
    table: dict[str, Any]  # the [model] table that spells it
    reader: Reader  # of further expressions in its names
    recipe: Callable[[], Description]  # makes it again
    laws: Laws | None = None  # of the sensors, unless all are Gaussian
    # What only a model derived from another has.
    signals: Field = ()  # the inputs that a truth sends to the filters
    input_loadings: tuple[Field, ...] = ()  # how far the noise of each input moves the sensors
    modes: int = 0  # between which the truth switches
    integrals: int = 0  # so many last states integrate the continuous sensors

    @cached_property
    def drift(self) -> sympy.ImmutableMatrix:
        """Or the transition. These matrices have an entry for each state or sensor, indexed ones written out."""
        return _matrix([self.motion], len(self.states))

    @cached_property
    def diffusion(self) -> sympy.ImmutableMatrix:
        columns = _matrix(self.noise_columns, len(self.states))
        return (
            columns
            if self.noise_diagonal is None
            else columns.diag(*written_out(self.noise_diagonal)).row_join(columns)
        )

    @cached_property
    def observation(self) -> sympy.ImmutableMatrix:
        return _matrix([self.sensors], length(self.sensors))

    @cached_property
    def observation_noise(self) -> sympy.ImmutableMatrix:
        if len(self.sensor_noise) == 1:
            return sympy.ImmutableMatrix.diag(*written_out(self.sensor_noise[0]))
        return _matrix(self.sensor_noise, length(self.sensors))

    @cached_property
    def slip_angles(self) -> sympy.ImmutableMatrix:
        return _matrix([self.slips], length(self.slips))

    def __reduce__(self) -> tuple[Any, ...]:
        """Rebuilt from its text, because SymPy rewrites some expressions as it unpickles them."""
        return self.recipe, ()


def _matrix(columns: Sequence[Field], rows: int) -> sympy.ImmutableMatrix:
    entries = [entry for row in zip(*map(written_out, columns), strict=True) for entry in row]
    return sympy.ImmutableMatrix(rows, len(columns), entries)


def member_names(name: str, places: Mapping[str, range], indexed: Collection[str], kind: str = "state") -> list[str]:
    """The states that a name stands for: itself, or all those of an indexed state."""
    if name in places:
        return [f"{name}{at}" for at in range(len(places[name]))] if name in indexed else [name]
    if not any(name in member_names(own, places, indexed) for own in indexed if name.startswith(own)):
        raise unknown(kind, name, places)
    return [name]


def members(model: Description, name: str) -> list[str]:
    return member_names(name, model.places, model.indexed_states)


def positions(model: Description, names: Sequence[str]) -> list[int]:
    index = {name: position for position, name in enumerate(model.states)}
    return [index[name] for name in names]


def sensor_count(model: Description) -> int:
    return length(model.sensors)


def sensor_kinds(model: Description) -> list[str]:
    """For each sensor."""
    kinds = model.laws.kinds if model.laws else ["gaussian"] * len(model.sensors)
    return [kind for kind, block in zip(kinds, model.sensors, strict=True) for _ in range(block.rows)]


def noise_count(model: Description) -> int:
    return len(model.noise_columns) + (0 if model.noise_diagonal is None else len(model.states))


def diffusion_fields(model: Description) -> tuple[Field, ...]:
    return (*([] if model.noise_diagonal is None else [model.noise_diagonal]), *model.noise_columns)


def reads_state(model: Description, *fields: Field) -> bool:
    return bool(names_in(*fields) & set(model.places))


def depends_on_time(model: Description) -> bool:
    """Whether its own expressions use t."""
    return "t" in names_in(model.motion, model.sensors, *model.sensor_noise, *diffusion_fields(model))


def as_table(model: Description) -> dict[str, Any]:
    """The [model] table that spells it."""
    return copy.deepcopy(model.table)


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


def observation_names(model: Description) -> list[str]:
    """Each observation's own text where that is one name or element, and y1, y2 and so on elsewhere."""
    names = observation_names_of(model.table["observation"], model.sensors)
    return [f"y{number}" for number in range(1, len(names) + 1)] if set(names) & set(model.inputs) else names


def mentioned_names(*texts: Any) -> set[str]:
    return set(NAME.findall(re.sub(r"\\.", " ", str(texts))))


def used_parameters(model: Description) -> list[str]:
    """Those that its text mentions, even where they cancel or are multiplied by zero."""
    mentioned = mentioned_names(*map(model.table.get, _TEXT_KEYS), *model.table["definitions"].values())
    return [name for name in model.parameters if name in mentioned]


def structure(model: Description) -> tuple[Any, ...]:
    """All that compiled code depends on: everything but the values of the parameters."""
    shapes = tuple(sorted((name, getattr(value, "shape", ())) for name, value in model.parameters.items()))
    fields = (model.motion, model.noise_diagonal, model.noise_columns, model.sensors, model.sensor_noise, model.slips)
    derived = (model.signals, model.input_loadings, model.integrals, model.is_discrete, model.laws, model.modes)
    return (
        model.states,
        shapes,
        model.angles,
        model.observed_angles,
        model.inputs,
        model.input_angles,
        *fields,
        *derived,
    )
