"""Reading a model from the keys of a [model] table."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import sympy

from mcfilter.errors import InputError, located, unknown
from mcfilter.model.description import Description, member_names, observation_names_of
from mcfilter.model.functions import traced_entries
from mcfilter.model.laws import read_laws
from mcfilter.model.reading import Reader, declared_states, parameter_value, sized
from mcfilter.model.spelling import spelled
from mcfilter.model.symbols import Field, length
from mcfilter.trace.types import Floats

Expression: TypeAlias = str | float | sympy.Expr
Entries = Sequence[Expression] | Callable[..., object]  # or a function f(x, t, p) that returns them
Rows = Sequence[Sequence[Expression]] | Callable[..., object]
_BY_STATE = ("drift", "transition", "noise", "diffusion")


def _in_text(keys: dict[str, Any], parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The keys as a study file would have them."""
    found: dict[str, Any] = {}
    for key, value in keys.items():
        with located(key):
            if callable(value) and not isinstance(value, sympy.Basic):
                others = [*(found["inputs"] or ()), *(found["definitions"] or ())]
                value = traced_entries(value, found["states"], parameters, others, key in _BY_STATE)
            elif isinstance(value, sympy.MatrixBase) and key != "diffusion" and 1 in value.shape:
                value = list(value)
            found[key] = spelled(value)
    return found


class Model(Description):
    """dy = drift dt + diffusion dW, seen through `observation` with noise of covariance `observation_noise`.

    The arguments are the keys of a study's [model] table, and the default values of its parameters. SymPy expressions
    may stand for strings, and a function f(x, t, p) for a list of them.
    """

    def __init__(
        self,
        *,
        states: Sequence[str],
        drift: Entries | None = None,
        observation: Entries | Sequence[Expression | Mapping[str, Any]],
        observation_noise: Entries | Rows | None = None,
        diffusion: Rows = (),
        parameters: Mapping[str, Any] | None = None,
        definitions: Mapping[str, Expression] | None = None,
        angles: Sequence[str] = (),
        observed_angles: Sequence[int] = (),
        slip_angles: Entries | Sequence[Expression | Mapping[str, Any]] = (),
        units: Mapping[str, str] | None = None,
        transition: Entries | None = None,
        noise: Entries | None = None,
        inputs: Sequence[str] | None = None,
        sensor: Sequence[Mapping[str, Expression]] | None = None,
    ) -> None:
        values = {str(name): parameter_value(str(name), value) for name, value in (parameters or {}).items()}
        names = {"states": states, "inputs": inputs, "definitions": definitions, "angles": angles, "units": units}
        motion = {"drift": drift, "transition": transition, "noise": noise, "diffusion": diffusion}
        sensors = {"observation": observation, "observation_noise": observation_noise, "sensor": sensor}
        self._read(_in_text(names | motion | sensors | {"slip_angles": slip_angles}, values), values, observed_angles)

    def _read(self, keys: dict[str, Any], values: dict[str, float | Floats], observed_angles: Sequence[int]) -> None:
        if (keys["drift"] is None) == (keys["transition"] is None):
            raise InputError("give either drift, or transition for a model in discrete time")
        if (noise := keys["noise"]) is not None and len(keys["diffusion"]):
            raise InputError("give either diffusion or noise, which stands for a diagonal diffusion")
        key, angles, units = (
            "drift" if keys["transition"] is None else "transition",
            keys["angles"],
            keys["units"] or {},
        )
        places, shapes = declared_states(keys["states"])
        names = tuple(member for name in places for member in member_names(name, places, shapes))
        signals = tuple(sized("inputs", keys["inputs"])) if keys["inputs"] else ()
        observation, definitions = sized("observation", keys["observation"]), dict(keys["definitions"] or {})
        counts = (each.get("count") for each in (*observation, *keys["slip_angles"]) if isinstance(each, Mapping))
        most_rows = max((count for count in counts if type(count) is int), default=1)
        reader = Reader(places, shapes, names, values, signals, definitions, most_rows)
        fields = {
            "motion": reader.for_each_state(key, keys[key]),
            "noise_diagonal": None if noise is None else reader.for_each_state("noise", noise),
            "noise_columns": reader.columns("diffusion", keys["diffusion"]),
            "sensors": (sensors := reader.listed("observation", observation)),
            "slips": reader.listed("slip_angles", keys["slip_angles"]),
        }
        laws, sensor_noise = read_laws(reader, keys["sensor"], keys["observation_noise"], sensors)
        known = [*places, *values, *signals, *observation_names_of(observation, sensors)]
        for name in units:
            if name not in known and name not in names:
                raise unknown("name in units", name, dict.fromkeys(known))
        own = {"inputs": list(signals) or None, "observation": observation, "units": units, "definitions": definitions}
        listed = {
            name: value if isinstance(value, dict) else list(value)
            for name, value in (keys | own).items()
            if value is not None
        }
        table: dict[str, Any] = listed | {"observed_angles": list(observed_angles)}
        turning = (name for name in angles if name not in signals)
        super().__init__(
            states=names,
            places=places,
            indexed_states=tuple(shapes),
            parameters=values,
            inputs=signals,
            units=units,
            is_discrete=key == "transition",
            laws=laws,
            sensor_noise=sensor_noise,
            is_indexed=bool(reader.shapes),
            angles=tuple(each for name in turning for each in member_names(name, places, shapes, "state in angles")),
            input_angles=tuple(name for name in angles if name in signals),
            observed_angles=_sensor_positions(observed_angles, sensors),
            table=table,
            reader=reader,
            recipe=partial(Model, **table, parameters=values),
            **fields,  # type: ignore[arg-type]
        )

    def __setattr__(self, name: str, value: object) -> None:
        """A user's own model may be given other `parameters`. A study reads it anew."""
        object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        key = "transition" if self.is_discrete else "drift"
        return f"Model(states={self.table['states']}, {key}={self.table[key]}, parameters={self.parameters})"


def _sensor_positions(entries: Sequence[int], sensors: Field) -> tuple[int, ...]:
    positions: list[int] = []
    for index in entries:
        if index not in range(len(sensors)):
            raise InputError(f"observed_angles holds {index!r}; use indices from 0 to {len(sensors) - 1}")
        positions += range(length(sensors[:index]), length(sensors[: index + 1]))
    return tuple(positions)
