"""From a case, its dynamics and a disturbance to a study."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from mcfilter.errors import InputError, located
from mcfilter.study.grid import machines as typical
from mcfilter.study.grid.case_file import file_text, listed, read_case
from mcfilter.study.grid.machines import machines_from, typical_machine
from mcfilter.study.grid.network import Branch, Network, network_of
from mcfilter.study.grid.reduction import Reduction
from mcfilter.study.grid.study_text import Change, study_text

MAX_MACHINES = 600
_DISTURBED_AT, _DEFAULT_CLEARING = 1.0, 0.1


class Imported(NamedTuple):
    text: str
    reduction: Reduction
    notes: list[str]
    cautions: list[str]


def imported(
    case: Path,
    dynamics: Path | None = None,
    fault: int | None = None,
    clear: float | None = None,
    trip: str | None = None,
    frequency: float | None = None,
) -> Imported:
    for flag, value in (("--clear", clear), ("--frequency", frequency)):
        if value is not None and not (math.isfinite(value) and value > 0):
            raise InputError(f"{flag} must be a positive number, not {value}")
    if clear is not None and fault is None:
        raise InputError("--clear is how long a fault lasts; give its bus with --fault")
    with located(str(case)):
        network = network_of(file := read_case(case))
    cautions = [f"Not read, though it may carry power: {'; '.join(file.unread)}."] * bool(file.unread)
    notes, network.frequency = [], frequency or network.frequency
    if file.is_matpower and frequency is None:
        notes.append("A MATPOWER case states no frequency, so 60 Hz is assumed; --frequency gives another.")
    if dynamics is None:
        machines = [typical_machine(each) for each in network.generators]
        notes.append(
            f"There is no DYR file, so typical machines are assumed: H = {typical.TYPICAL_INERTIA:g} s, "
            f"D = {typical.TYPICAL_DAMPING:g} and x'd = {typical.TYPICAL_REACTANCE:g}."
        )
    else:
        with located(str(dynamics)):
            buses = {bus["id"] for bus in file.records["buses"]}
            machines, more, bare, stray = machines_from(file_text(dynamics), network, buses)
        network.left_out += more
        cautions += [f"These generators have no machine that is read, and become loads: {listed(bare)}."] * bool(bare)
        notes += [f"These machines have no generator in service: {listed(stray)}."] * bool(stray)
    if len(machines) > MAX_MACHINES:
        raise InputError(f"{case} has {len(machines):,} machines, and the limit is {MAX_MACHINES}")
    with located(str(case)):
        reduction = Reduction(network, machines)
        changes = list(_changes(reduction, fault, clear or _DEFAULT_CLEARING, trip))
    if (reduction.stiffnesses() < 0).any():
        notes.append("The equilibrium is unstable for these machines, so they will not stay in step.")
    if left_out := [f"{kind} ({count})" for kind, count in network.left_out.items()] + file.unused:
        notes.append(f"Left out: {'; '.join(left_out)}.")
    cautions += filter(None, [reduction.departure])
    # MATPOWER enforces no limit by default, and a stored solution is an operating point in its own right.
    if network.is_flat and not file.is_matpower:
        cautions += reduction.unmet_controls
    else:
        notes += reduction.unmet_controls
    places = ", ".join(f"{network.numbers[each.generator.bus]}/{each.generator.name}" for each in machines)
    text = study_text(case.stem, reduction, changes, [f"The machines, as bus/identifier: {places}.", *notes, *cautions])
    return Imported(text, reduction, notes, cautions)


def _changes(reduction: Reduction, fault: int | None, clear: float, trip: str | None) -> Iterator[Change]:
    network, time = reduction.network, _DISTURBED_AT
    if fault is not None:
        yield time, f"a fault at bus {fault}", reduction.admittances(fault=network.position(fault, "--fault"))
        time += clear
    if trip is not None:
        yield time, f"branch {''.join(trip.split())} opens", reduction.admittances(without=_tripped(network, trip))
    elif fault is not None:
        yield time, "it clears", reduction.steady


def _tripped(network: Network, trip: str) -> Branch:
    if not (named := re.fullmatch(r"\s*([0-9]{1,9})\s*-\s*([0-9]{1,9})\s*", trip)):
        raise InputError(f"--trip takes two buses, as in 7-8, not {trip!r}")
    ends = {network.position(int(number), "--trip") for number in named.groups()}
    branch = next((each for each in network.branches if {each.start, each.end} == ends), None)
    if branch is None:
        raise InputError(f"--trip {trip}: no branch in service joins those buses")
    if apart := network.cut_off(without=branch):
        raise InputError(f"--trip {trip} would leave an island of {network.listed(apart)}")
    return branch
