"""Which states a model's expressions depend on, and how. It is found from their form, at any size."""

from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np
import sympy

from mcfilter.errors import InputError
from mcfilter.model.description import Description, diffusion_fields, reads_state, sensor_count
from mcfilter.model.evaluate import Evaluator
from mcfilter.model.indexed import Loops, Places, slope_pattern
from mcfilter.model.symbols import CALLS, ROW, Element, Field, Floor, Interp, Quotient, Total, Where, length
from mcfilter.trace.types import Integers, Mask

Reading = tuple[Integers, Integers]  # rows of a field and states that they read, which broadcast together
Functions = tuple[type, ...]
_JUMPS = (CALLS["sign"], Where, Floor)


def _readings(
    expression: sympy.Expr, loops: Loops, places: Places, first: int, under: Functions | None = None
) -> Iterator[Reading]:
    """Wherever a state appears, or only `under` those functions. The first loop is over the rows."""
    if isinstance(expression, Total):
        counter, count, body = expression.args
        yield from _readings(body, [*loops, (counter, int(count))], places, first, under)
    elif isinstance(expression, Element) or expression.is_Symbol:
        name, index, *_ = expression.args or (expression, sympy.S.Zero)
        if under is None and (own := places.get(name.name)):
            grid, axes = Evaluator({}), np.indices([size for _, size in loops], sparse=True)
            for (counter, size), axis in zip(loops, axes, strict=True):
                grid = grid.at(counter, axis, size)
            yield first + axes[0], own.start + (grid.index(index) + 0 * axes[0].flat[0]) % len(own)
    else:
        for arg in expression.args:
            yield from _readings(arg, loops, places, first, None if under and isinstance(expression, under) else under)


def readings(field: Field, places: Places, under: Functions | None = None) -> Iterator[Reading]:
    for at, (expression, rows) in enumerate(field):
        yield from _readings(expression, [(ROW, rows)], places, length(field[:at]), under)


def _mark(states: Mask, found: Iterator[Reading], rows: Mask) -> None:
    """Set the states that any of these rows read."""
    for own_rows, columns in found:
        follows_rows = np.shape(columns)[:1] == own_rows.shape[:1]
        if (is_read := rows[own_rows.ravel()]).any():
            states[columns[is_read] if follows_rows else columns] = True


@lru_cache(maxsize=64)
def bending_states(model: Description, silent: tuple[int, ...] = (), sensors_only: bool = False) -> tuple[int, ...]:
    """Those that enter the drift or a sensor nonlinearly, or enter a noise. The `silent` sensors play no part."""
    bends, every_state = np.zeros(len(model.states), bool), np.full(len(model.states), not sensors_only)
    is_heard = ~np.isin(np.arange(sensor_count(model)), silent)
    for field, rows in ((model.motion, every_state), (model.sensors, is_heard)):
        _mark(bends, readings(field, model.places, _JUMPS), rows)
        for slope, loops, own_rows, _ in slope_pattern(field, model.places):
            _mark(bends, _readings(slope.value, loops, model.places, int(own_rows[0])), rows)
    for fields, rows in ((diffusion_fields(model), every_state), (model.sensor_noise, is_heard)):
        for field in fields:
            _mark(bends, readings(field, model.places), rows)
    return tuple(np.flatnonzero(bends).tolist())


def pieces_in_states(model: Description, *fields: Field) -> set[str]:
    """The functions, by their names, that a state takes from one piece to another."""
    names = {Where: "where", Interp: "interp", Floor: "floor", Quotient: "// or %"}
    return {
        names[type(part)]
        for field in fields
        for block in field
        for part in block.expression.atoms(*names)
        if any(symbol.name in model.places for arg in part.args[:2] for symbol in arg.free_symbols)
    }


def check_has_series(model: Description) -> None:
    if found := pieces_in_states(model, model.motion, model.sensors, *diffusion_fields(model)):
        raise InputError(
            f"it needs a Taylor series, and {min(found)} of a state has none. ekf, ukf and particles can take it"
        )


def varying_slopes(model: Description, field: Field) -> Integers:
    """The entries of a field's Jacobian that change with the state, counted row by row."""
    found = [
        rows * len(model.states) + columns
        for slope, _, rows, columns in slope_pattern(field, model.places)
        if any(symbol.name in model.places for symbol in slope.value.free_symbols)
    ]
    return np.concatenate([np.zeros(0, int), *found])


def unobserved_states(model: Description, silent: tuple[int, ...] = ()) -> list[str]:
    """Those that no sensor reads, and that drive no state which a sensor reads, however indirectly."""
    is_seen, drives = np.zeros(len(model.states), bool), list(readings(model.motion, model.places))
    _mark(is_seen, readings(model.sensors, model.places), ~np.isin(np.arange(sensor_count(model)), silent))
    while not is_seen.all():
        _mark(is_seen, iter(drives), before := is_seen.copy())
        if (before == is_seen).all():
            break
    return [name for name, seen in zip(model.states, is_seen, strict=True) if not seen]


def noise_states(model: Description, silent: tuple[int, ...], is_uncertain: Mapping[str, bool]) -> list[str]:
    """Those that show only in the size of a noise, as a stochastic volatility does.

    `is_uncertain` says whose prior has a variance. A state that has none, and no noise of its own, is known anyway.
    """
    if not reads_state(model, *model.sensor_noise, *diffusion_fields(model)):
        return []
    states = np.array(model.states)
    is_hidden, in_a_noise = np.isin(states, unobserved_states(model, silent)), np.zeros(len(states), bool)
    for field in model.sensor_noise:
        _mark(in_a_noise, readings(field, model.places), ~np.isin(np.arange(sensor_count(model)), silent))
    is_random = np.array([is_uncertain[name] for name in model.states])
    for field in diffusion_fields(model):
        _mark(in_a_noise, readings(field, model.places), ~is_hidden)
        is_random |= np.repeat([block.expression != 0 for block in field], [block.rows for block in field])
    found = []
    for at in np.flatnonzero(is_hidden & in_a_noise & is_random):
        drivers = np.zeros(len(states), bool)
        _mark(drivers, readings(model.motion, model.places), np.arange(len(states)) == at)
        if not (drivers & ~is_hidden).any():  # or else it would be learnt through the states that drive it
            found.append(model.states[at])
    return found
