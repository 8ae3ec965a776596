"""Reading a model from the keys of a [model] table."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from mcfilter.errors import InputError, unknown
from mcfilter.model.description import Description, member_names, observation_names_of
from mcfilter.model.reading import Reader, declared_states, parameter_value, sized
from mcfilter.model.symbols import Field, length

Expression = str | float


class Model(Description):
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
        key, motion = ("drift", drift) if transition is None else ("transition", transition)
        places, shapes = declared_states(states)
        names = tuple(member for name in places for member in member_names(name, places, shapes))
        values = {name: parameter_value(name, value) for name, value in (parameters or {}).items()}
        signals = tuple(sized("inputs", inputs)) if inputs else ()
        reader = Reader(places, shapes, names, values, signals, dict(definitions or {}))
        fields = {
            "motion": reader.for_each_state(key, motion),
            "noise_diagonal": None if noise is None else reader.for_each_state("noise", noise),
            "noise_columns": reader.columns("diffusion", diffusion),
            "sensors": (sensors := reader.listed("observation", sized("observation", observation))),
            "sensor_noise": reader.sensor_noise(observation_noise, sensors),
            "slips": reader.listed("slip_angles", slip_angles),
        }
        known = [*places, *values, *signals, *observation_names_of(observation, sensors)]
        for name in units or ():
            if name not in known and name not in names:
                raise unknown("name in units", name, dict.fromkeys(known))
        optional = {key: motion, "noise": noise, "inputs": inputs or None}
        table: dict[str, Any] = {
            "states": list(states),
            **{key: list(entries) for key, entries in optional.items() if entries is not None},
            "diffusion": [list(row) for row in diffusion],
            "observation": list(observation),
            "observation_noise": [list(row) if isinstance(row, tuple | list) else row for row in observation_noise],
            "angles": list(angles),
            "observed_angles": list(observed_angles),
            "slip_angles": list(slip_angles),
            "units": (units := dict(units or {})),
            "definitions": dict(definitions or {}),
        }
        turning = (name for name in angles if name not in signals)
        super().__init__(
            states=names,
            places=places,
            indexed_states=tuple(shapes),
            parameters=values,
            inputs=signals,
            units=units,
            is_discrete=transition is not None,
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
