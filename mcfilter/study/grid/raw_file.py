"""The sections of a PSS/E RAW file, and the older versions as version 33."""

import re
from itertools import pairwise
from typing import NamedTuple

from mcfilter.errors import InputError

_FIRST, _LAST = 30, 35
_SECTIONS = (
    *("SYSTEM-WIDE", "BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "SYSTEM SWITCHING DEVICE", "TRANSFORMER"),
    *("AREA", "TWO-TERMINAL DC", "VSC DC LINE", "IMPEDANCE CORRECTION", "MULTI-TERMINAL DC", "MULTI-SECTION LINE"),
    *("ZONE", "INTER-AREA TRANSFER", "OWNER", "FACTS DEVICE", "SWITCHED SHUNT", "GNE", "INDUCTION MACHINE"),
    "SUBSTATION",
)
NETWORK_SECTIONS = (*_SECTIONS[:8], "SWITCHED SHUNT")
_FIELD = re.compile(r"""\s*('[^']*'|"[^"]*"|[^\s,/'"]*)\s*(,|/.*)?""")


def fields(line: str) -> list[str]:
    """Commas or blanks part them, and a slash begins a comment. Quotes are kept."""
    found, at = [], 0
    while at < len(line) and (field := _FIELD.match(line, at)) and field.end() > at:
        found += [field[1]] * bool(field[1] or field[2] == ",")
        at = field.end()
    return found


def numbers_at(line: str, first: int, count: int) -> list[float]:
    """So many fields from this place, with 0 for any that is left out."""
    return [float(text or 0) for text in [*fields(line), *[""] * (first + count)][first : first + count]]


class Raw(NamedTuple):
    version: int
    head: list[str]  # its first three lines
    sections: dict[str, list[str]]  # in the version's order

    def network_text(self) -> str:
        """With each section named at its start. The format goes by their order alone, but powerio by these comments."""
        names, lines = [name for name in self.sections if name != "SUBSTATION"], list(self.head)
        for name, following in pairwise(names):
            lines += self.sections[name] * (name in NETWORK_SECTIONS)
            lines.append(f"0 / END OF {name} DATA, BEGIN {following} DATA")
        return "\n".join([*lines, "Q", ""])


def _version(line: str) -> int:
    """Version 30 has no field for it, and names itself in a comment."""
    header = fields(line)
    if len(header) < 2 or not header[0].isdecimal():
        raise InputError("it is neither a MATPOWER case nor a PSS/E RAW file, whose first line is like 0, 100.0, 33")
    named = re.search(r"(?i)/.*?(?:PSS\W*(?:tm|r)?\W*E|RAW|version|rev)\W*v?(\d\d)\b", line)
    version = header[2].removesuffix(".0") if len(header) > 2 else named[1] if named else "29 or earlier"
    if version not in map(str, range(_FIRST, _LAST + 1)):
        fix = "Save it as one of those" if len(header) > 2 or named else "If it is of 30, end its first line with , 30"
        raise InputError(f"it is a RAW file of version {version}; versions {_FIRST} to {_LAST} are read. {fix}")
    return int(version)


def _order(version: int, has_system_data: bool = False) -> list[str]:
    absent = {"SYSTEM-WIDE": not has_system_data, "SYSTEM SWITCHING DEVICE": version < 34, "FIXED SHUNT": version < 31}
    order = [name for name in _SECTIONS if not absent.get(name)]
    if version == 30:
        order.insert(order.index("VSC DC LINE") + 1, order.pop(order.index("SWITCHED SHUNT")))
    return order


def read_raw(text: str) -> Raw:
    lines = [line for line in text.rstrip("\x1a \n").split("\n") if not line.lstrip().startswith("@!")]
    while lines and not lines[0].strip():
        del lines[0]
    version = _version(lines[0] if lines else "")
    body = [line for line in lines[3:] if line.strip() and not line.lstrip().startswith("/")]
    order = _order(version, bool(version >= 34 and body and re.match(r"\s*([A-Za-z]|0\s*(/|$))", body[0])))
    sections, at = {name: list[str]() for name in order}, 0
    for line in body:
        if re.fullmatch(r"\s*[Qq]\s*(/.*)?", line):
            break
        if re.fullmatch(r"\s*0\s*,?\s*(/.*)?", line):
            at = min(at + 1, len(order) - 1)
        else:
            sections[order[at]].append(line)
    else:
        if at <= order.index("SWITCHED SHUNT"):
            raise InputError(f"it is truncated: it ends within the {order[at].lower()} data, with no closing Q")
    # A minus sign before a branch's second bus only says that it is metered there.
    sections["BRANCH"] = [re.sub(r"^(\s*\d+[\s,]+)-", r"\1", line) for line in sections["BRANCH"]]
    raw = Raw(version, lines[:3], sections)
    return raw if version >= 32 else _as_version_33(raw)


def _padded(line: str, defaults: str) -> list[str]:
    given, usual = fields(line), defaults.split(",")
    return [own or default for own, default in zip([*given, *[""] * len(usual)], usual, strict=False)] + given[
        len(usual) :
    ]


def _as_version_33(raw: Raw) -> Raw:
    """Before 32 a switched shunt has no status. In 30 a bus holds its fixed shunt, and a branch no metered end."""
    sections = {name: raw.sections.get(name, []) for name in _order(33)}
    shunts = [_padded(line, "0,1,1,1,0,100,'',0") for line in sections["SWITCHED SHUNT"]]
    sections["SWITCHED SHUNT"] = [",".join([*own[:2], "0", "1", *own[2:]]) for own in shunts]
    if raw.version == 30:
        buses = [_padded(line, "0,'',0,1,0,0,1,1,1,0,1") for line in sections["BUS"]]
        sections["BUS"] = [",".join([*own[:4], *own[6:8], own[10], *own[8:10]]) for own in buses]
        has_shunt = [
            own for own in buses if re.search("[1-9]", own[4].lower().split("e")[0] + own[5].lower().split("e")[0])
        ]
        sections["FIXED SHUNT"] = [",".join([own[0], "'1'", "1", *own[4:6]]) for own in has_shunt]
        branches = [_padded(line, "0,0,'1',0,0,0,0,0,0,0,0,0,0,1") for line in sections["BRANCH"]]
        sections["BRANCH"] = [",".join([*own[:14], "1", *own[14:]]) for own in branches]
    header = _padded(raw.head[0], "0,100,33,0,1,60")
    return Raw(33, [",".join([*header[:2], "33", *header[3:]]), *raw.head[1:]], sections)
