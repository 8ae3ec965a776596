"""From a column's numbers to what the model takes: in its units, and for an input without gaps or wraps."""

import math
from typing import NamedTuple

import numpy as np

from mcfilter.errors import InputError
from mcfilter.notices import notify
from mcfilter.readers.table import Column
from mcfilter.readers.units import is_degrees, is_per_unit, is_radians, quantity
from mcfilter.trace.types import Floats


class Signal(NamedTuple):
    """An observation or an input, as the model describes it."""

    name: str
    unit: str = ""
    is_angle: bool = False
    is_count: bool = False
    is_held: bool = False  # an input that is level between its samples


def unit_factor(column: Column, signal: Signal, is_flagged_degrees: bool) -> float:
    if is_flagged_degrees and is_radians(column.unit):
        raise InputError(f"it states the unit {column.unit!r}, but --degrees was given. Drop one of the two")
    if is_flagged_degrees:
        return math.pi / 180
    if is_degrees(column.unit) and not is_degrees(signal.unit):
        notify("reading", f"column {column.header!r} is in degrees, and is converted to radians")
        return math.pi / 180
    stated, wanted = quantity(column.unit), quantity(signal.unit)
    if stated and wanted and stated.kind == wanted.kind:
        return stated.size / wanted.size
    if stated and (wanted or is_per_unit(signal.unit)):
        raise InputError(
            f"it is in {column.unit}, and the model has {signal.name} in {signal.unit}. Declare what one unit of the "
            f"model is, as in --set 'model.units.{signal.name}=100 {column.unit}', or give --scale COLUMN=FACTOR"
        )
    if (wanted or is_per_unit(signal.unit)) and column.unit and not is_per_unit(column.unit):
        notify(
            "reading",
            f"column {column.header!r} has the unknown unit {column.unit!r}, and is not converted to the model's "
            f"{signal.unit}; --scale COLUMN=FACTOR converts it",
        )
    return 1.0


def bridged(values: Floats, times: Floats, signal: Signal) -> Floats:
    """Straight across a gap, and level before the first value and after the last."""
    known = ~np.isnan(values)
    if not known.any():
        raise InputError(f"it is empty, and the model needs it as the input {signal.name}")
    filled = values.copy()
    filled[known] = np.unwrap(values[known]) if signal.is_angle else values[known]
    if signal.is_held:
        filled = filled[known][np.maximum(np.cumsum(known) - 1, 0)]
    else:
        filled[~known] = np.interp(times[~known], times[known], filled[known])
    return filled
