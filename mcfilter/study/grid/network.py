"""A case's equipment in service, in per unit of its base, and its admittance matrix."""

import cmath
import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mcfilter.errors import InputError
from mcfilter.study.grid.case_file import CaseFile
from mcfilter.study.grid.dc_lines import Terminal

Complexes = NDArray[np.complex128]
_JUMPER = 1e-4j  # stands for an impedance of zero, as in PSS/E
# The fields of a RAW file's generator that powerio gives only where they differ from these.
_USUAL = {"zr": 0.0, "zx": 1.0, "rt": 0.0, "xt": 0.0, "gtap": 1.0, "rmpct": 100.0, "wmod": 0.0, "wpf": 1.0}
_LIMITED_BY_FACTOR = 2  # the WMOD of a machine whose reactive limits follow from its power factor
_FIXED_BY_FACTOR = 3  # and of one whose reactive power does


class Branch(NamedTuple):
    """A pi section behind an ideal transformer at its first end."""

    start: int
    end: int
    impedance: complex
    start_shunt: complex = 0
    end_shunt: complex = 0
    ratio: complex = 1


class Generator(NamedTuple):
    bus: int
    name: str  # its identifier on that bus
    power: complex
    set_point: float
    rating: float
    source: complex | None  # its impedance, on its own base, where the format has one
    step_up: complex  # the impedance of a transformer that is part of its record, on the same base
    step_up_ratio: float  # on the bus's side
    regulates: bool  # whether it holds a voltage; otherwise its reactive power is fixed
    regulated: int  # the bus whose voltage the set point is for
    share: float  # of the reactive power that holds that bus, where several plants do
    reactive_limits: tuple[float, float]


class Regulator(NamedTuple):
    """A bus whose reactive power is free, so that it holds the voltage of itself or of another."""

    bus: int
    regulated: int
    set_point: float
    share: float = 100.0


class Band(NamedTuple):
    """The voltages between which a tap changer or a switched shunt would keep a bus."""

    bus: int
    low: float
    high: float


@dataclass
class Network:
    frequency: float
    base: float
    numbers: list[int] = field(default_factory=list)  # of the buses; the star point of a transformer has 0
    kinds: list[str] = field(default_factory=list)
    stored: list[complex] = field(default_factory=list)  # voltages
    branches: list[Branch] = field(default_factory=list)
    generators: list[Generator] = field(default_factory=list)
    # As (bus, power at 1 per unit, the exponent of the voltage in it). A shunt is a load of exponent 2.
    loads: list[tuple[int, complex, int]] = field(default_factory=list)
    converters: list[Regulator] = field(default_factory=list)  # those that hold a voltage
    bands: list[Band] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)

    @property
    def is_flat(self) -> bool:
        """Whether the stored voltages are a flat start, and so no solution."""
        return bool(np.ptp(np.angle(self.stored)[np.array(self.numbers) > 0]) == 0)

    def regulators(self) -> list[Regulator]:
        """One for each bus that has any. In a solved case each holds its own bus at the stored voltage."""
        plants = [
            Regulator(each.bus, each.regulated, each.set_point, each.share)
            for each in self.generators
            if each.regulates
        ]
        by_bus: dict[int, Regulator] = {}
        for regulator in plants + self.converters:
            by_bus.setdefault(regulator.bus, regulator)
        if self.is_flat:
            return list(by_bus.values())
        return [Regulator(bus, bus, abs(self.stored[bus])) for bus in by_bus]

    def position(self, number: int, role: str) -> int:
        if number <= 0 or number not in self.numbers:
            raise InputError(f"{role} names bus {number}, which is unknown or out of service")
        return self.numbers.index(number)

    def demand(self, magnitudes: NDArray[np.float64]) -> tuple[Complexes, Complexes]:
        """At each bus, with its slope in the voltage's magnitude."""
        total, slope = np.zeros((2, len(magnitudes)), complex)
        for bus, power, exponent in self.loads:
            total[bus] += power * magnitudes[bus] ** exponent
            slope[bus] += exponent * power * magnitudes[bus] ** (exponent - 1)
        return total, slope

    def admittances(self, without: Branch | None = None) -> Any:
        entries = [(0, 0, 0j)]
        for branch in (each for each in self.branches if each is not without):
            start, end, impedance, start_shunt, end_shunt, ratio = branch
            series = 1 / (impedance or _JUMPER)
            entries += [(start, start, (series + start_shunt) / abs(ratio) ** 2), (end, end, series + end_shunt)]
            entries += [(start, end, -series / ratio.conjugate()), (end, start, -series / ratio)]
        rows, columns, values = zip(*entries, strict=True)
        return sparse.csc_array((values, (rows, columns)), shape=(len(self.numbers),) * 2)

    def cut_off(self, without: Branch | None = None) -> list[int]:
        """The buses that no path joins to the largest part."""
        _, parts = connected_components(abs(self.admittances(without)) > 0, directed=False)
        return np.flatnonzero(parts != np.bincount(parts).argmax()).tolist()

    def listed(self, buses: list[int]) -> str:
        numbers = [str(self.numbers[bus]) for bus in buses if self.numbers[bus]]
        return f"bus{'es' * (len(numbers) > 1)} {', '.join(numbers[:12])}" + ", ..." * (len(numbers) > 12)


def network_of(case: CaseFile) -> Network:
    """Buses that are cut off are dropped if they are dead, and refused if they are not."""
    network = _Builder(case, set()).network
    if not network.generators:
        raise InputError("it has no generator in service")
    if not (apart := network.cut_off()):
        return network
    live = {each.bus for each in network.generators} | {bus for bus, s, k in network.loads if s and (k < 2 or s.real)}
    if live.intersection(apart):
        raise InputError(
            f"it has an island: no branch in service joins {network.listed(apart)} to the rest. "
            "Join it, or put its buses out of service"
        )
    return _Builder(case, {network.numbers[bus] for bus in apart}).network


def _ratio(record: dict[str, Any]) -> complex:
    return cmath.rect(record["tap"] or 1.0, math.radians(record["shift"]))


class _Builder:
    def __init__(self, file: CaseFile, dead: set[int]) -> None:
        case = file.records
        if not (case["base_mva"] > 0 and case["base_frequency"] > 0):
            raise InputError("its base power and frequency must be positive")
        self.network = network = Network(case["base_frequency"], case["base_mva"])
        self._places: dict[int, int] = {}
        for bus in case["buses"]:
            if bus["kind"].upper() == "ISOLATED" or bus["id"] in dead:
                network.left_out["buses out of service"] += 1
            else:
                self._places[bus["id"]] = self._add_bus(bus["id"], bus["kind"].upper(), bus["vm"], bus["va"])
        self._add_loads(case)
        self._add_converters(file.terminals)
        self._add_branches(case)
        self._add_generators(case, file.is_matpower)
        self._add_bands(case)

    def _add_bus(self, number: int, kind: str, magnitude: float, degrees: float) -> int:
        self.network.numbers.append(number)
        self.network.kinds.append(kind)
        self.network.stored.append(cmath.rect(magnitude if magnitude > 0 else 1.0, math.radians(degrees)))
        return len(self.network.numbers) - 1

    def _in_service(self, records: list[dict[str, Any]], kind: str, *ends: str) -> list[dict[str, Any]]:
        kept = [
            record
            for record in records
            if record.get("in_service", record.get("closed")) and all(record[end] in self._places for end in ends)
        ]
        self.network.left_out += Counter({f"{kind} out of service": len(records) - len(kept)})
        return kept

    def _load(self, number: int, megawatts: float, megavars: float, exponent: int) -> None:
        self.network.loads.append((self._places[number], complex(megawatts, megavars) / self.network.base, exponent))

    def _add_loads(self, case: dict[str, Any]) -> None:
        for load in self._in_service(case["loads"], "loads", "bus"):
            parts = load.get("voltage_model") or {"p_constant_power": load["p"], "q_constant_power": load["q"]}
            for exponent, kind in enumerate(("power", "current", "impedance")):
                active, reactive = (parts.get(f"{part}_constant_{kind}", 0.0) for part in "pq")
                self._load(load["bus"], active, reactive, exponent)
        for shunt in self._in_service(case["shunts"], "shunts", "bus"):
            self._load(shunt["bus"], shunt["g"], -shunt["b"], 2)
        for line in self._in_service(case["hvdc"], "DC lines", "from", "to"):
            received = line["pt"]
            if self.network.is_flat:  # PT, QF and QT are results, which a case that is not solved lacks
                received = line["pf"] - line["loss0"] - line["loss1"] * line["pf"]
                self._hold(line["from"], line["vf"])
                self._hold(line["to"], line["vt"])
            self._load(line["from"], line["pf"], -line["qf"], 0)
            self._load(line["to"], -received, -line["qt"], 0)
            self.network.left_out["DC lines' converters, whose scheduled power is taken as a load"] += 1

    def _add_converters(self, terminals: list[Terminal]) -> None:
        for ends in zip(terminals[::2], terminals[1::2], strict=True):
            if not all(end.bus in self._places for end in ends):
                self.network.left_out["DC lines out of service"] += 1
                continue
            self.network.left_out["DC lines' converters, whose scheduled power is taken as a load"] += 1
            for end in ends:
                self._load(end.bus, end.power.real, end.power.imag, 0)
                if end.set_point is not None:
                    self._hold(end.bus, end.set_point, end.regulated)

    def _hold(self, number: int, set_point: float, remote: int = 0) -> None:
        self.network.converters.append(Regulator(self._places[number], self._regulated(number, remote), set_point))

    def _regulated(self, number: int, remote: int | None) -> int:
        """As in PSS/E, control is local at a swing bus, and where the remote bus is one or is out of service."""
        bus = self._places[number]
        regulated = self._places.get(remote or number, bus)
        return bus if "REF" in (self.network.kinds[bus], self.network.kinds[regulated]) else regulated

    def _add_branches(self, case: dict[str, Any]) -> None:
        places, branches = self._places, self.network.branches
        for each in self._in_service(case["branches"], "branches", "from", "to"):
            charging = each.get("charging") or {"g_fr": 0, "g_to": 0, "b_fr": each["b"] / 2, "b_to": each["b"] / 2}
            shunts = (complex(charging[f"g_{end}"], charging[f"b_{end}"]) for end in ("fr", "to"))
            ends = places[each["from"]], places[each["to"]]
            impedance = complex(each["r"], each["x"]) * each.get("correction", 1)
            branches.append(Branch(*ends, impedance, next(shunts), next(shunts), _ratio(each)))
        for each in self._in_service(case["switches"], "switches", "from", "to"):
            branches.append(Branch(places[each["from"]], places[each["to"]], 1j * each["extras"].get("psse_xpu", 0)))
        for each in self._in_service([own.get("value", own) for own in case["transformers_3w"]], "transformers"):
            self._add_star(each)

    def _add_star(self, transformer: dict[str, Any]) -> None:
        first_second, second_third, third_first = (complex(each["r"], each["x"]) for each in transformer["z"])
        half = (first_second + second_third + third_first) / 2
        is_closed = transformer["extras"].get("winding_in_service", [True] * 3)
        legs = zip(transformer["windings"], (second_third, third_first, first_second), is_closed, strict=True)
        live = [(winding, half - opposite) for winding, opposite, on in legs if on and winding["bus"] in self._places]
        if not live:
            return
        star = self._add_bus(0, "PQ", transformer["star_vm"], transformer["star_va"])
        self.network.loads.append((star, complex(transformer["mag_g"], -transformer["mag_b"]), 2))
        for winding, impedance in live:
            impedance = impedance * winding.get("correction", 1) if abs(impedance) > 1e-12 else 0
            self.network.branches.append(Branch(self._places[winding["bus"]], star, impedance, ratio=_ratio(winding)))

    def _add_generators(self, case: dict[str, Any], is_matpower: bool) -> None:
        described = (case.get("detailed_connectivity") or {}).get("component_metadata", [])
        stated = {
            each["component"]["local_id"]: each["properties"]
            for each in described
            if each["component"]["component_type"] == "generator"
        }
        for record in self._in_service(case["generators"], "generators", "bus"):
            numbers = {name: stated.get(record["uid"], {}).get(f"psse_{name}", usual) for name, usual in _USUAL.items()}
            generator = self._generator(record, {name: float(value) for name, value in numbers.items()})
            self.network.generators.append(generator._replace(source=None) if is_matpower else generator)

    def _generator(self, record: dict[str, Any], fields: dict[str, float]) -> Generator:
        """`fields` are those that only a RAW file has."""
        base = self.network.base
        bus = self._places[record["bus"]]
        kind = self.network.kinds[bus]
        power = complex(record["pg"], record["qg"]) / base
        least = float(record["qmin"]) / base
        most = float(record["qmax"]) / base
        if fields["wmod"] in (_LIMITED_BY_FACTOR, _FIXED_BY_FACTOR):
            if not 0 < abs(fields["wpf"]) <= 1:
                raise InputError(f"the generator at bus {record['bus']} has a power factor WPF of {fields['wpf']:g}")
            reactive = power.real * math.sqrt(1 - fields["wpf"] ** 2) / fields["wpf"]
            least = -abs(reactive)
            most = abs(reactive)
            if fields["wmod"] == _FIXED_BY_FACTOR:
                power = complex(power.real, reactive)
                least = most = reactive
        step_up = complex(fields["rt"], fields["xt"])
        if step_up and fields["gtap"] < 0:
            raise InputError(f"the generator at bus {record['bus']} has a step-up ratio GTAP of {fields['gtap']:g}")
        return Generator(
            bus=bus,
            name=record["identifier"],
            power=power,
            set_point=record["vg"],
            rating=record["mbase"] / base if record["mbase"] > 0 else 1.0,
            source=complex(fields["zr"], fields["zx"]),
            step_up=step_up,
            step_up_ratio=fields["gtap"] if step_up and fields["gtap"] else 1.0,
            regulates=kind == "REF" or (kind != "PQ" and fields["wmod"] != _FIXED_BY_FACTOR),
            regulated=self._regulated(record["bus"], record["regulated_bus"]),
            share=fields["rmpct"] if fields["rmpct"] > 0 else _USUAL["rmpct"],
            reactive_limits=(least, most),
        )

    def _add_bands(self, case: dict[str, Any]) -> None:
        found = []
        for shunt in case["shunts"]:
            control = shunt.get("control") or {}
            if shunt["in_service"] and control.get("mode") in ("discrete", "continuous"):
                found.append((control["control_bus"] or shunt["bus"], control["vlow"], control["vhigh"]))
        transformers = [entry.get("value", entry) for entry in case["transformers_3w"]]
        windings = [winding for each in transformers if each["in_service"] for winding in each["windings"]]
        for tap in [branch for branch in case["branches"] if branch["in_service"]] + windings:
            control = tap.get("control") or {}
            if control.get("enabled") and control["mode"] == "voltage":
                found.append((control["controlled_bus"], control["band_min"], control["band_max"]))
        self.network.bands = [Band(self._places[bus], low, high) for bus, low, high in found if bus in self._places]
