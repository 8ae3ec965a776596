"""What the DC lines of a RAW file draw from the AC network, at their scheduled operating point."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from mcfilter.errors import InputError
from mcfilter.study.grid.raw_file import Raw, fields, numbers_at

_LOSS_PASSES = 20


class Terminal(NamedTuple):
    line: str
    bus: int
    power: complex  # drawn, in MVA
    set_point: float | None = None  # of a bus's voltage, where the converter holds one
    regulated: int = 0  # that bus, if it is not the converter's


class _Bridges(NamedTuple):
    """A line-commutated converter. Angles are in degrees, resistances in ohms and voltages in kV."""

    bus: float
    in_series: float
    largest_angle: float
    least_angle: float
    resistance: float
    reactance: float
    base: float
    ratio: float
    tap: float

    def drawn(self, current: float, voltage: float, magnitude: float, sign: int) -> complex:
        """`sign` is 1 for a rectifier and -1 for an inverter (Kundur, Power System Stability and Control, 10.2).

        With the delay or extinction angle a and the overlap u, V = V0 (cos a + cos(a + u))/2, and
        Q/P = (2u + sin 2a - sin 2(a + u)) / (cos 2a - cos 2(a + u)). The tap keeps a within its limits.
        """
        voltage += sign * 2 * self.in_series * self.resistance * current
        drop = self.in_series * 3 / math.pi * self.reactance * current
        unloaded = (
            self.in_series * 3 * math.sqrt(2) / math.pi * magnitude * self.base * (self.ratio or 1) / (self.tap or 1)
        )
        stored = math.degrees(math.acos(min(1.0, (voltage + drop) / unloaded)))
        first = math.radians(min(max(stored, self.least_angle), max(self.largest_angle, self.least_angle)))
        last = math.acos(math.cos(first) * (voltage - drop) / (voltage + drop))
        tangent = math.tan(first)
        if last - first > 1e-6:
            tangent = 2 * (last - first) + math.sin(2 * first) - math.sin(2 * last)
            tangent /= math.cos(2 * first) - math.cos(2 * last)
        return voltage * current * complex(sign, tangent)


def _line_commutated(name: str, record: list[str], magnitudes: Mapping[int, float]) -> Iterator[Terminal]:
    """The scheduled voltage is the inverter's, plus the current's drop over the compounding resistance."""
    mode, resistance, setting, scheduled, _, compounding = numbers_at(record[0], 1, 6)
    current = abs(setting) / 1000
    if mode == 1:  # the setting is the rectifier's power, or if it is negative the inverter's
        slope = resistance * (setting > 0) - compounding
        current = 2 * abs(setting) / (scheduled + math.sqrt(scheduled**2 + 4 * slope * abs(setting)))
    received = scheduled - compounding * current
    for line, voltage, sign in ((record[1], received + resistance * current, 1), (record[2], received, -1)):
        bridges = _Bridges(*numbers_at(line, 0, len(_Bridges._fields)))
        yield Terminal(name, bus := int(bridges.bus), bridges.drawn(current, voltage, magnitudes[bus] or 1.0, sign))


class _VoltageSource(NamedTuple):
    bus: float
    kind: float  # 1 holds the DC voltage, and 2 feeds a set power into the AC network
    mode: float  # 1 holds the AC voltage, and 2 a power factor
    dc_setting: float
    ac_setting: float
    fixed_loss: float  # kW
    loss_per_ampere: float
    least_loss: float
    rating: float
    largest_current: float
    weighting: float
    most_reactive: float
    least_reactive: float
    regulated: float

    def loss(self, current: float) -> float:
        return max(self.least_loss, self.fixed_loss + self.loss_per_ampere * 1000 * abs(current)) / 1000

    def terminal(self, name: str, fed: float) -> Terminal:
        factor = self.ac_setting or 1.0
        if self.mode != 2:
            return Terminal(name, int(self.bus), -fed, factor, int(self.regulated))
        return Terminal(name, int(self.bus), -fed * complex(1, math.sqrt(1 - factor**2) / factor))


def _voltage_sourced(name: str, record: list[str], _: Mapping[int, float]) -> Iterator[Terminal]:
    converters = [_VoltageSource(*numbers_at(line, 0, len(_VoltageSource._fields))) for line in record[1:]]
    ends = sorted(converters, key=lambda end: end.kind)
    if ends[0].kind == 0:
        return
    (holder, feeder), [resistance], current = ends, numbers_at(record[0], 2, 1), 0.0
    if (holder.kind, feeder.kind) != (1, 2):
        raise ValueError("one converter must hold the DC voltage, and the other the power")
    for _pass in range(_LOSS_PASSES):
        current = (feeder.dc_setting + feeder.loss(current)) / (holder.dc_setting - resistance * current)
    yield feeder.terminal(name, feeder.dc_setting)
    yield holder.terminal(name, -holder.dc_setting * current - holder.loss(current))


def terminals(raw: Raw, magnitudes: Mapping[int, float]) -> list[Terminal]:
    """Of the lines in service. `magnitudes` are the stored voltages of the buses."""
    found: list[Terminal] = []
    for section, ends in (("TWO-TERMINAL DC", _line_commutated), ("VSC DC LINE", _voltage_sourced)):
        lines = raw.sections[section]
        for record in (lines[at : at + 3] for at in range(0, len(lines), 3)):
            name = "".join(fields(record[0])[:1]).strip("'\" ")
            try:
                if len(record) < 3:
                    raise ValueError("it needs three lines")
                found += ends(name, record, magnitudes) if numbers_at(record[0], 1, 1)[0] else ()
            except (ValueError, ZeroDivisionError, KeyError) as error:
                cause = f"bus {error} is unknown" if isinstance(error, KeyError) else error
                raise InputError(f"its DC line {name!r} has no operating point: {cause}") from None
    return found
