"""Reading a RAW or MATPOWER file with powerio, and refusing what it would pass over in silence."""

import io
import json
import re
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from mcfilter.errors import InputError
from mcfilter.study.grid.dc_lines import Terminal, terminals
from mcfilter.study.grid.impedance_tables import add_corrections
from mcfilter.study.grid.raw_file import NETWORK_SECTIONS, Raw, fields, read_raw
from mcfilter.text import any_text
from mcfilter.toolchain import from_power_extra

_READ_SECTIONS = (*NETWORK_SECTIONS, "TWO-TERMINAL DC", "VSC DC LINE", "IMPEDANCE CORRECTION")
_POWER_SECTIONS = ("MULTI-TERMINAL DC", "FACTS DEVICE", "GNE", "INDUCTION MACHINE")
_UNUSED_TABLES = ("gencost", "areas", "dclinecost")
_POWER_TABLES = ("storage", "busdc", "convdc", "dcbus", "dcconv")
_MOST_NAMED = 40
_READ_FIELDS = "baseMVA|bus|gen|branch|dcline"
_COMPUTED = re.compile(
    rf"\bmpc\.(?:{_READ_FIELDS})\s*\([^=\n]*\)\s*[-+*/]?=[^=].*"  # some entries are changed
    rf"|\bmpc\.(?:{_READ_FIELDS})\s*=\s*\[[^\[\]]*\][ \t]*[-+*/.^'].*"  # a table is scaled or transposed
    r"|\bmpc\s*=\s*\w+\(\s*mpc.*"
)
_SAVE_AGAIN = "Load it in MATPOWER, and write it out again with savecase"


def file_text(path: Path) -> str:
    try:
        return any_text(path.read_bytes(), None)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}") from None


class CaseFile(NamedTuple):
    records: dict[str, Any]  # powerio's description of the network
    is_matpower: bool
    terminals: list[Terminal]  # of a RAW file's DC lines
    unused: list[str]  # kinds of record that carry no power, and play no part
    unread: list[str]  # records that may carry power, by name


def listed(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)


def _parsed(text: str, form: str) -> dict[str, Any]:
    powerio = from_power_extra("powerio", "a grid case")
    try:
        return json.loads(powerio.serialize(powerio.parse(io.StringIO(text), format=form)).text)["value"]["data"]
    except powerio.PowerIOError as error:
        raise InputError(re.sub(r"^[A-Z_.]+: ", "", str(error))) from None


def _names(section: str, lines: list[str]) -> list[str]:
    """Where a record takes several lines, only the first begins with a name."""
    heads = [own for line in lines if (own := fields(line)[:2])]
    if section == "INDUCTION MACHINE":
        return ["/".join(each.strip("'\" ") for each in own) for own in heads]
    return [own[0] for own in heads if own[0][:1] in ("'", '"')] or [own[0] for own in heads[:1]]


def _number_generators(generators: list[dict[str, Any]]) -> None:
    """MATPOWER has no identifiers, so a generator's is its place on its bus."""
    counts: Counter[int] = Counter()
    for generator in generators:
        counts[generator["bus"]] += 1
        generator["identifier"] = str(counts[generator["bus"]])


def _name_generators(generators: list[dict[str, Any]], raw: Raw) -> None:
    """From the file's own lines, since powerio leaves out the identifiers that it would choose itself."""
    for generator, line in zip(generators, raw.sections["GENERATOR"], strict=True):
        generator["identifier"] = "".join(fields(line)[1:2]).strip("'\" ").upper() or "1"


def read_case(path: Path) -> CaseFile:
    text = file_text(path)
    if path.suffix.lower() == ".m" or re.search(r"^\s*\w+\.bus\s*=", text, re.MULTILINE):
        code, unused = _checked_matpower(text)
        unread = [f"mpc.{name}" for name in _POWER_TABLES if re.search(rf"mpc\.{name}\s*=", code)]
        records = _parsed(code, "matpower")
        _number_generators(records["generators"])
        return CaseFile(records, True, [], unused, unread)
    raw = read_raw(text)
    records = _parsed(raw.network_text(), "psse")
    _name_generators(records["generators"], raw)
    add_corrections(raw, records)
    others = {name: own for name, own in raw.sections.items() if own and name not in _READ_SECTIONS}
    unused = [f"{name.lower()} data" for name in others if name not in _POWER_SECTIONS]
    unread = [f"{name.lower()} {listed(_names(name, own))}" for name, own in others.items() if name in _POWER_SECTIONS]
    return CaseFile(records, False, terminals(raw, {bus["id"]: bus["vm"] for bus in records["buses"]}), unused, unread)


def _checked_matpower(text: str) -> tuple[str, list[str]]:
    code = re.sub(r"%.*", "", re.sub(r"(?ms)^\s*%\{\s*$.*?^\s*%\}\s*$", "", text))
    if output := re.search(r"(?m)^\s*function\s+(\w+)\s*=", code):
        code = re.sub(rf"\b{output[1]}\.(?=[A-Za-z])", "mpc.", code)
    code = re.sub(r"(?m)^(\s*mpc\.(?:baseMVA|version)\s*=[^;\n]*)$", r"\1;", code)
    version = re.search(r"""mpc\.version\s*=\s*['"]?([^'";\s]*)""", code)
    if version and version[1] != "2":
        raise InputError(f"it is of MATPOWER's version {version[1]}, and only version 2 is read")
    bare = re.sub(r"'[^'\n]*'", "''", code)
    if bare.count("[") != bare.count("]") or bare.count("{") != bare.count("}"):
        raise InputError("it is truncated: a table is never closed")
    for name, count in Counter(re.findall(rf"\bmpc\.({_READ_FIELDS})\s*=[^=]", bare)).items():
        if count > 1:
            raise InputError(f"it sets mpc.{name} {count} times, and its code is never run here. {_SAVE_AGAIN}")
    if change := _COMPUTED.search(bare):
        raise InputError(f"it changes its tables by code, which is never run here: {change[0][:60]!r}. {_SAVE_AGAIN}")
    return code, [f"mpc.{name}" for name in _UNUSED_TABLES if re.search(rf"mpc\.{name}\s*=", code)]
