"""Classical machines, from the records of a PSS/E DYR file or from typical values."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from mcfilter.errors import InputError
from mcfilter.study.grid.network import Generator, Network

TYPICAL_INERTIA, TYPICAL_DAMPING, TYPICAL_REACTANCE = 5.0, 2.0, 0.3
_TYPICAL_LOADING = 0.85
_INFINITE_BUS = 1e9  # seconds of inertia


class _Layout(NamedTuple):
    length: int
    places: tuple[int, ...]  # of H, D and x'd among a record's numbers, from 0


_LAYOUTS = {
    **dict.fromkeys(("GENROU", "GENROE"), _Layout(14, (4, 5, 8))),
    **dict.fromkeys(("GENSAL", "GENSAE"), _Layout(12, (3, 4, 7))),
    "GENTPJ1": _Layout(16, (4, 5, 8)),
    "GENCLS": _Layout(2, (0, 1)),
}
_FIELD = re.compile(r"""'[^']*'|"[^"]*"|/|[^\s,/'"]+""")


class Machine(NamedTuple):
    """On its own base, and seen from its bus, through any step-up transformer that is part of its record."""

    generator: Generator
    kind: str
    inertia: float
    damping: float
    impedance: complex


def _records(text: str) -> Iterator[tuple[int, list[str]]]:
    """Each with the line on which it begins. Whatever follows a slash on its line is a comment."""
    fields: list[str] = []
    first = 0
    for number, line in enumerate(text.rstrip("\x1a").split("\n"), 1):
        if line.lstrip().startswith(("@!", "//", "#")):
            continue
        for found in _FIELD.findall(re.sub(r",\s*(?=,)", ",0", line)):
            if found == "/":
                if fields:
                    yield first, fields
                fields = []
                break
            first = first if fields else number
            fields.append(found.strip("'\"").strip())
    if fields:
        raise InputError(f"it is truncated: the record on line {first} has no closing slash")


def _numbers(line: int, kind: str, fields: list[str]) -> list[float]:
    try:
        numbers = [float(text.upper().replace("D", "E")) for text in fields]
    except ValueError:
        raise InputError(
            f"the {kind} record on line {line} holds something that is no number, or lacks its slash"
        ) from None
    length, places = _LAYOUTS[kind]
    if len(numbers) != length or not all(map(math.isfinite, numbers)):
        raise InputError(
            f"the {kind} record on line {line} needs {length} finite numbers, and has {len(numbers)} values"
        )
    return [numbers[place] for place in places]


def _seen_from_bus(generator: Generator, impedance: complex) -> complex:
    """An ideal transformer of ratio t multiplies the voltage behind it by t, and the impedance by t squared."""
    return (impedance + generator.step_up) * generator.step_up_ratio**2


def _machine(generator: Generator, line: int, kind: str, fields: list[str], notes: Counter[str]) -> Machine:
    inertia, damping, *reactance = _numbers(line, kind, fields)
    if generator.source is None and not reactance:
        notes[f"GENCLS impedances that the case lacks, taken as {TYPICAL_REACTANCE}"] += 1
    source = complex(0, TYPICAL_REACTANCE) if generator.source is None else generator.source
    impedance = _seen_from_bus(generator, complex(source.real, reactance[0] if reactance else source.imag))
    if kind == "GENCLS" and inertia == 0:  # PSS/E's way to write an infinite bus
        inertia = _INFINITE_BUS
    if inertia <= 0 or impedance.imag <= 0:
        raise InputError(f"the {kind} record on line {line} needs a positive inertia and reactance")
    return Machine(generator, kind, inertia, damping, impedance)


class Dynamics(NamedTuple):
    machines: list[Machine]  # in the order of the case's generators
    unused: Counter[str]  # kinds of record
    bare: list[str]  # generators with no machine record that is read, each with the records that it has
    stray: list[str]  # machine records for no generator in service


def machines_from(text: str, network: Network, known_buses: set[int]) -> Dynamics:
    generators: dict[tuple[int, str], Generator] = {}
    for generator in network.generators:
        bus = network.numbers[generator.bus]
        if generators.setdefault((bus, generator.name), generator) is not generator:
            raise InputError(f"the case has two generators {generator.name!r} at bus {bus}; give each its identifier")
    found: dict[tuple[int, str], Machine] = {}
    unused: Counter[str] = Counter()
    others, stray = defaultdict[tuple[str, str], list[str]](list), []
    for line, fields in _records(text):
        kind = fields[1].upper() if len(fields) > 2 else "malformed"
        if kind not in _LAYOUTS:
            if any(field.upper() in _LAYOUTS for field in fields):
                raise InputError(f"the record on line {line} runs into a machine's; end it with a slash")
            unused[f"{kind if kind.isprintable() else 'malformed'} records"] += 1
            if kind.isalnum() and len(fields) > 2:
                others[fields[0], fields[2].upper()].append(kind)
        elif not fields[0].isdecimal() or int(fields[0]) not in known_buses:
            raise InputError(f"the {kind} record on line {line} names bus {fields[0]}, which is unknown to the case")
        elif (key := (int(fields[0]), fields[2].upper())) in found:
            raise InputError(f"the {kind} record on line {line} is the second for machine {key[1]} of bus {key[0]}")
        elif key in generators:
            found[key] = _machine(generators[key], line, kind, fields[3:], unused)
        else:
            unused[f"{kind} records with no generator in service"] += 1
            stray.append(f"{key[0]}/{key[1]}")
    if not found:
        raise InputError(f"it has no record of {', '.join(_LAYOUTS)} for any generator in service")
    unused += Counter({"generators with no machine record, taken as negative loads": len(generators) - len(found)})
    bare = [
        f"{bus}/{name}" + f" ({' '.join(others[str(bus), name])})" * bool(others[str(bus), name])
        for bus, name in generators
        if (bus, name) not in found
    ]
    return Dynamics([found[key] for key in generators if key in found], unused, bare, stray)


def typical_machine(generator: Generator) -> Machine:
    """Cases without dynamics often give every generator the system's base, so a rating is at least what it carries."""
    rating = max(generator.rating, abs(generator.power) / _TYPICAL_LOADING)
    rated = generator._replace(rating=rating, step_up=generator.step_up * rating / generator.rating)
    impedance = _seen_from_bus(rated, complex(0, TYPICAL_REACTANCE))
    return Machine(rated, "typical", TYPICAL_INERTIA, TYPICAL_DAMPING, impedance)
