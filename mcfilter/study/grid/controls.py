"""Where a solved power flow differs from what the case's limits and automatic controls would make it."""

from collections import defaultdict

import numpy as np

from mcfilter.study.grid.network import Complexes, Generator, Network

_SAME_MAGNITUDE = 0.005  # per unit
_SAME_POWER = 0.01  # per unit


def unmet_controls(network: Network, voltages: Complexes, generated: Complexes) -> list[str]:
    """A sentence for each kind of field that would move the operating point, and does not."""
    plants = defaultdict[int, list[Generator]](list)
    for generator in network.generators:
        plants[generator.bus].append(generator)
    controlled = {regulator.bus for regulator in network.regulators()}
    plants_in_control = {bus: units for bus, units in plants.items() if bus in controlled}
    beyond_limits = []
    at_limits = []
    for bus, units in plants_in_control.items():
        least, most = np.sum([unit.reactive_limits for unit in units], axis=0)
        margin = min(generated[bus].imag - least, most - generated[bus].imag)
        if margin < _SAME_POWER:
            at_limits.append(bus)
        if margin < -_SAME_POWER and network.kinds[bus] != "REF":
            beyond_limits.append(bus)

    def misses_set_point(unit: Generator) -> bool:
        gap = abs(abs(voltages[unit.regulated]) - unit.set_point)
        return unit.regulates and unit.set_point > 0 and gap > _SAME_MAGNITUDE

    missing = [bus for bus, units in plants_in_control.items() if any(map(misses_set_point, units))]
    if not network.is_flat:
        # The stored solution already shows what the limits and controls did.
        missing = [bus for bus in missing if bus not in at_limits]
        found = {
            "The stored voltages are kept, though they miss the set points (VS or VG) of the generators at": missing
        }
    else:
        outside = {
            band.bus
            for band in network.bands
            if not band.low - _SAME_MAGNITUDE <= abs(voltages[band.bus]) <= band.high + _SAME_MAGNITUDE
        }
        found = {
            "Set points (VS or VG) for one bus disagree, and the first is used; another is not met at": missing,
            "Reactive limits (QT and QB, or QMAX and QMIN) are not enforced, and are passed at": beyond_limits,
            "Taps and switched shunts stay as stored, which leaves the voltage outside their band at": sorted(outside),
        }
    return [f"{fault} {network.listed(buses)}." for fault, buses in found.items() if buses]
