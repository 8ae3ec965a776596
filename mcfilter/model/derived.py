"""The models that the truth and the filters run, made from the one that a user wrote."""

import copy
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import sympy

from mcfilter.errors import located
from mcfilter.model.model import Model, as_table
from mcfilter.model.symbols import ROW, SPAN, Block, Element, Field


def with_parameters_as_states(model: Model, diffusions: Mapping[str, float]) -> Model:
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
            rows.append([0] * len(model._columns) + [diffusion if name == walker else 0 for walker in walkers])
        table["diffusion"] = rows
    table["states"] += diffusions
    if model._is_discrete:
        table["transition"] += diffusions
    else:
        table["drift"] += [0] * len(diffusions)
    parameters = {name: value for name, value in model.parameters.items() if name not in diffusions}
    return Model(**table, parameters=parameters)


def _copy(model: Model, maker: Callable[..., Model], *arguments: Any) -> Model:
    twin = object.__new__(Model)
    stale = {name for name, member in vars(Model).items() if isinstance(member, cached_property)}
    vars(twin).update({name: copy.copy(value) for name, value in vars(model).items() if name not in stale})
    twin._recipe = partial(maker, model, *arguments)
    return twin


def with_inputs_given(model: Model, values: Mapping[str, Any], sent: Sequence[str]) -> Model:
    """The truth's model: each input is the expression given for it, and those `sent` to the filters are signals."""
    if not values:
        return model
    table = as_table(model)
    own = table.pop("inputs", [])
    table["definitions"] |= {name: values[name] for name in own}
    table["angles"] = [name for name in table["angles"] if name not in own]
    table["units"] = {}
    with located("inputs"):
        given = Model(**table, parameters=model.parameters)
    given._signals = tuple(given._reader.block(f"inputs.{name}.value", values[name], None) for name in sent)
    given._recipe = partial(with_inputs_given, model, values, sent)
    return given


def input_variance(name: str) -> str:
    """The name under which an input's noise is a parameter."""
    return f"(noise of {name})"


def with_noisy_inputs(model: Model, variances: Mapping[str, float]) -> Model:
    """The noise of a measured input, carried to first order into the process noise and the sensors' noise."""
    if not variances:
        return model
    noisy = _copy(model, with_noisy_inputs, variances)

    def loading(field: Field, name: str, duration: sympy.Expr) -> Field:
        spread = sympy.sqrt(sympy.Symbol(input_variance(name)) * duration)
        return tuple(Block(block.expression.diff(sympy.Symbol(name)) * spread, block.rows) for block in field)

    def nonzero(fields: list[Field]) -> tuple[Field, ...]:
        return tuple(field for field in fields if any(block.expression != 0 for block in field))

    # An error that lasts for a row moves the state as white noise of that variance times the row's length would.
    duration = sympy.S.One if model._is_discrete else SPAN
    noisy._columns += nonzero([loading(model._motion, name, duration) for name in variances])
    noisy._input_loadings = nonzero([loading(model._sensors, name, sympy.S.One) for name in variances])
    noisy.parameters |= {input_variance(name): variance for name, variance in variances.items()}
    return noisy


def with_sensors_summed(model: Model) -> Model:
    """A further state integrates each continuous sensor, so that a row can be observed as the mean that it is."""
    summed, sensors = _copy(model, with_sensors_summed), []
    for at, (_, rows) in enumerate(model._sensors):
        name, first = f"(integral {at})", len(summed.states)
        summed._places[name] = range(first, first + rows)
        summed.states += tuple(f"{name}{row}" for row in range(rows))
        if rows > 1:
            summed._indexed_states += (name,)
        sensors.append(Block((Element(sympy.Symbol(name), ROW) if rows > 1 else sympy.Symbol(name)) / SPAN, rows))
    quiet = tuple(Block(sympy.S.Zero, rows) for _, rows in sensors)
    summed._motion, summed._sensors = model._motion + model._sensors, tuple(sensors)
    summed._columns = tuple(column + quiet for column in model._columns)
    summed._noise = None if model._noise is None else model._noise + quiet
    summed._summed = len(summed.states) - len(model.states)
    return summed
