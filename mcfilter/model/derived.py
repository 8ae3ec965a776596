"""The models that the truth and the filters run, made from the one that a user wrote."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import sympy

from mcfilter.errors import InputError, located
from mcfilter.model.description import Description, as_table
from mcfilter.model.model import Model
from mcfilter.model.reading import Parsed
from mcfilter.model.symbols import ROW, SPAN, TIME, Block, Element, Field, Floor, Interp, input_time_of
from mcfilter.trace.types import Floats


def with_parameters_as_states(model: Description, diffusions: Mapping[str, float | str]) -> Description:
    """The model in which each named parameter is a further state: a constant, or a random walk of that diffusion."""
    if not diffusions:
        return model
    table = as_table(model)
    if "noise" in table:
        table["noise"] += diffusions.values()
    else:
        walkers = [name for name, diffusion in diffusions.items() if diffusion]
        rows = [row + [0] * len(walkers) for row in table["diffusion"] or [[]] * len(table["states"])]
        for name, diffusion in diffusions.items():
            rows.append([0] * len(model.noise_columns) + [diffusion if name == walker else 0 for walker in walkers])
        table["diffusion"] = rows
    table["states"] += diffusions
    if model.is_discrete:
        table["transition"] += diffusions
    else:
        table["drift"] += [0] * len(diffusions)
    parameters = {name: value for name, value in model.parameters.items() if name not in diffusions}
    return Model(**table, parameters=parameters)


def _derived(model: Description, maker: Callable[..., Description], *arguments: object, **changes: Any) -> Description:
    own = {field.name: getattr(model, field.name) for field in fields(Description)}
    own |= changes | {"recipe": partial(maker, *arguments)}
    return Description(**own)


class Recorded(NamedTuple):
    """An input's value, which is linear between these times."""

    times: Floats
    values: Floats


class Grid(NamedTuple):
    """The times start + k interval, at which a stepwise input changes."""

    start: float
    interval: float


STEP_START = "(start of the step)"  # the name under which that time is a parameter
_A_MOMENT = 1e-6  # of an interval, so that rounding cannot put a time before its own point of the grid


def _held(name: str, value: sympy.Expr, model: Description) -> sympy.Expr:
    """The value at the last point of the grid. It is the same at every stage of a step, even at the step's end."""
    if states := sorted(symbol.name for symbol in value.free_symbols if symbol.name in model.places):
        raise InputError(f"{name} is stepwise, so its value may depend on t, but not on the state {states[0]}")
    start, interval = (sympy.Symbol(f"({part} of {name})") for part in Grid._fields)
    count = Floor(sympy.Symbol(STEP_START) - start + _A_MOMENT * interval, interval)
    return value.xreplace({TIME: start + count * interval})


def with_inputs_given(
    model: Description, values: Mapping[str, Any], sent: Sequence[str], stepwise: Mapping[str, Grid] | None = None
) -> Description:
    """The truth's model: each input is the expression given for it, and those `sent` to the filters are signals."""
    if not values:
        return model
    table, entries, points = as_table(model), dict(values), dict[str, float | Floats]()
    for name, value in values.items():
        if isinstance(value, Recorded):
            points |= {
                (keys := [f"({part} of {name})" for part in value._fields])[0]: value.times,
                keys[1]: value.values,
            }
            entries[name] = Parsed(Interp(TIME, 0, *map(sympy.Symbol, keys)))
    own = table.pop("inputs", [])
    table["definitions"] |= {name: entries[name] for name in own}
    table["angles"] = [name for name in table["angles"] if name not in own]
    table["units"] = {}
    with located("inputs"):
        given = Model(**table, parameters=model.parameters)
        for name, grid in (stepwise or {}).items():
            entries[name] = Parsed(_held(name, given.reader.parsed(f"{name}.value", entries[name]), given))
            points |= {f"({part} of {name})": number for part, number in grid._asdict().items()}
            points[STEP_START] = grid.start
        if stepwise:
            table["definitions"] |= {name: entries[name] for name in own}
            given = Model(**table, parameters=model.parameters)
    signals = tuple(given.reader.block(f"inputs.{name}.value", entries[name], None) for name in sent)
    return _derived(
        given, with_inputs_given, model, values, sent, stepwise, signals=signals, parameters=given.parameters | points
    )


def input_variance(name: str) -> str:
    """The name under which an input's noise is a parameter."""
    return f"(noise of {name})"


def with_noisy_inputs(model: Description, variances: Mapping[str, float]) -> Description:
    """The noise of a measured input, carried to first order into the process noise and the sensors' noise."""
    if not variances:
        return model

    def loading(field: Field, name: str, duration: sympy.Expr) -> Field:
        spread = sympy.sqrt(sympy.Symbol(input_variance(name)) * duration)
        return tuple(Block(block.expression.diff(sympy.Symbol(name)) * spread, block.rows) for block in field)

    def nonzero(loadings: list[Field]) -> tuple[Field, ...]:
        return tuple(field for field in loadings if any(block.expression != 0 for block in field))

    return _derived(
        model,
        with_noisy_inputs,
        model,
        variances,
        noise_columns=model.noise_columns
        + nonzero([loading(model.motion, name, sympy.Symbol(input_time_of(name))) for name in variances]),
        input_loadings=nonzero([loading(model.sensors, name, sympy.S.One) for name in variances]),
        parameters=model.parameters | {input_variance(name): variance for name, variance in variances.items()},
    )


def input_time(model: Description, span: Floats, span_before: Floats, dt: float, held: Sequence[bool]) -> Floats:
    """What the variance of an input is multiplied by in each step, between readings that are `span` apart.

    Under a drift, an error that lasts for the span moves the state as white noise of that variance times the span.
    A transition reads the interpolated input at each of its m steps, and so gives weights of (m + 1)/2 to the earlier
    reading and (m - 1)/2 to the later. The earlier had weight in the stretch before too, and its two shares add up.
    A held reading has the weight m. The last axis is the inputs.
    """
    if not model.is_discrete:
        return span
    steps = np.maximum(span / dt, 1.0)
    earlier, later, carried = (steps + 1) / 2, (steps - 1) / 2, np.maximum(span_before / dt - 1, 0.0) / 2
    return np.where(np.array(held, bool), steps, (earlier * (earlier + 2 * carried) + later * later) / steps)


SWITCHING, MODE_PRIOR = "(switching)", "(prior of the modes)"  # the names under which these are parameters


def in_each_mode(name: str) -> str:
    return f"(modes of {name})"


def with_modes(model: Description, shapes: Mapping[str, tuple[int, ...]], count: int) -> Description:
    """With room for the numbers of so many modes. `shapes` are those of the parameters' values in all the modes."""
    added = {in_each_mode(name): shape for name, shape in shapes.items() if name in model.parameters}
    added |= {SWITCHING: (count, count), MODE_PRIOR: (count,)}
    arrays = {name: np.full(shape, np.nan) for name, shape in added.items()}
    return _derived(model, with_modes, model, shapes, count, modes=count, parameters=model.parameters | arrays)


def with_sensors_summed(model: Description) -> Description:
    """A further state integrates each continuous sensor, so that a row can be observed as the mean that it is."""
    states, places, indexed, sensors = list(model.states), dict(model.places), list(model.indexed_states), []
    for at, (_, rows) in enumerate(model.sensors):
        name = f"(integral {at})"
        places[name] = range(len(states), len(states) + rows)
        states += (f"{name}{row}" for row in range(rows))
        indexed += [name] * (rows > 1)
        sensors.append(Block((Element(sympy.Symbol(name), ROW) if rows > 1 else sympy.Symbol(name)) / SPAN, rows))
    quiet = tuple(Block(sympy.S.Zero, rows) for _, rows in sensors)
    return _derived(
        model,
        with_sensors_summed,
        model,
        states=tuple(states),
        places=places,
        indexed_states=tuple(indexed),
        motion=model.motion + model.sensors,
        sensors=tuple(sensors),
        noise_columns=tuple(column + quiet for column in model.noise_columns),
        noise_diagonal=None if model.noise_diagonal is None else model.noise_diagonal + quiet,
        integrals=len(states) - len(model.states),
    )
