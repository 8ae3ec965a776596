"""The impedance correction tables of a RAW file, by which a transformer's impedance follows its tap."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mcfilter.errors import InputError
from mcfilter.study.grid.raw_file import Raw, fields, numbers_at

_RATIOS = (0.5, 1.5)  # a table that reaches beyond these is one of phase shifts
_ZCOD = 21  # its place on a transformer's first line


class _Table(NamedTuple):
    taps: list[float]
    factors: list[complex]

    def factor(self, ratio: float, shift: float) -> complex:
        """Linear between the table's points, and level beyond them."""
        is_of_ratios = _RATIOS[0] <= self.taps[0] and self.taps[-1] <= _RATIOS[1]
        return complex(np.interp(ratio if is_of_ratios else shift, self.taps, self.factors))


def correction_tables(raw: Raw) -> dict[int, _Table]:
    """From version 34 the factors are complex, and a table runs over several lines to a point of zeros."""
    size = 3 if raw.version >= 34 else 2
    tables = {}
    values: list[float] = []
    for line in raw.sections["IMPEDANCE CORRECTION"]:
        values += [float(text or 0) for text in fields(line)]
        points = [values[at : at + size] for at in range(1, len(values) - size + 1, size)]
        used = [point for point in points if any(point[1:])]
        tables[int(values[0])] = _Table([point[0] for point in used], [complex(*point[1:]) for point in used])
        if size == 2 or len(used) < len(points) or len(points) % 6:
            values = []
    return tables


def _transformers(raw: Raw, windings: int) -> Iterator[list[str]]:
    """The lines of each transformer that has this many windings."""
    lines = raw.sections["TRANSFORMER"]
    at = 0
    while at < len(lines):
        count = 3 if numbers_at(lines[at], 2, 1)[0] else 2
        if count == windings:
            yield lines[at : at + 2 + count]
        at += 2 + count


def _first_ratio(record: list[str], base_voltage: float) -> float:
    """Of the first winding, in per unit of its bus's base voltage, whichever units the code CW gives it."""
    [code] = numbers_at(record[0], 4, 1)
    voltage, nominal = numbers_at(record[2], 0, 2)
    if code == 2 and voltage:
        return voltage / base_voltage
    return (voltage or 1.0) * (nominal / base_voltage if code == 3 and nominal else 1.0)


def add_corrections(raw: Raw, records: dict[str, Any]) -> None:
    """Give each transformer or winding of powerio's `records` that names a table its "correction", a factor."""
    try:
        _add_corrections(raw, records, correction_tables(raw))
    except (ValueError, ZeroDivisionError) as error:
        raise InputError(f"its impedance correction data cannot be applied: {error}") from None


def _add_corrections(raw: Raw, records: dict[str, Any], tables: dict[int, _Table]) -> None:
    # PSS/E passes over the number of a table that the case lacks.
    tables = {number: table for number, table in tables.items() if table.taps}
    if not tables:
        return
    base_voltages = {bus["id"]: bus["base_kv"] for bus in records["buses"]}
    pairs = list(_transformers(raw, 2))
    branches = records["branches"][len(records["branches"]) - len(pairs) :]
    for record, branch in zip(pairs, branches, strict=True):
        if table := tables.get(branch["extras"].get("psse_tab")):
            branch["correction"] = table.factor(_first_ratio(record, base_voltages[branch["from"]]), branch["shift"])
    for record, entry in zip(_transformers(raw, 3), records["transformers_3w"], strict=True):
        transformer = entry.get("value", entry)
        for place, winding in enumerate(transformer["windings"], 1):
            if table := tables.get(transformer["extras"].get(f"psse_tab{place}")):
                if numbers_at(record[0], _ZCOD, 1)[0]:
                    raise ValueError(f"the transformer at bus {winding['bus']} has ZCOD = 1, which is not read")
                winding["correction"] = table.factor(winding["tap"], winding["shift"])
