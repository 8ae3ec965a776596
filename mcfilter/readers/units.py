"""The units that a header, or a row below it, may state."""

import re
from typing import NamedTuple

from mcfilter.clock.units import unit_named

_PLAIN_TIME_UNITS = ("ns", "us", "ms", "s", "min", "h", "day")
# The other signs are the degree sign of the DOS and Macintosh code pages, read as Windows text.
_DEGREES = re.compile(r"(deg|degs|degree|degrees|°|º|˚|ø|¡)(\s*(/|_|per)\s*(s|sec|second)(\^?2|²)?)?")
_RADIANS = re.compile(r"(rad|radian|radians)(\s*(/|_|per)\s*(s|sec|second)(\^?2|²)?)?")
_OTHERS = re.compile(
    r"deg ?[cf]|°[cf]|"
    r"-|%|p\.?u\.?|hz|rpm|utc|[kmµ]?(w|va|var|v|a|n|nm|m|g|pa)(/s)?|cm|m/s(\^?2|²)|[\[(].*[\])]|.*mm.dd.*"
)
_QUALIFIER = r"[\s_.,(-]*(rms|eff|ac|dc|pk|peak|p-?p|l-?[lng]|ph(?:ase)?|pri(?:mary)?|e)\)?"
_ELECTRICAL = re.compile(
    r"(?i)\s*(\d+\.?\d*(?:e[+-]?\d+)?)?\s*(kilo|mega|[kmg]?)\s*(watts?|w|vars?|va|volts?|v|amp(?:ere)?s?|a)"
    rf"(?:{_QUALIFIER})*\s*"
)
_ELECTRICAL_SUFFIX = re.compile(r"(?i)[kmg](w|var|va)|kv|ka|pu|k?[va]rms")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "kilo": 1e3, "mega": 1e6}


class Quantity(NamedTuple):
    kind: str
    size: float


def quantity(unit: str) -> Quantity | None:
    """Of an electrical unit such as kV, or a base such as 900 MVA. Active, reactive and apparent power are one kind."""
    if not (found := _ELECTRICAL.fullmatch(unit)) or not float(found[1] or 1):
        return None
    kind = "power" if found[3].lower().startswith(("w", "va")) else found[3][0].lower()
    # Exports write megawatts in any case, but no one measures in megavolts.
    is_milli = found[2].lower() == "m" and (kind != "power" or found[2] + found[3] == "mW")
    return Quantity(kind, float(found[1] or 1) * (1e-3 if is_milli else _PREFIXES[found[2].lower()]))


def is_per_unit(unit: str) -> bool:
    return unit.lower().replace(".", "") in ("pu", "per unit")


def time_unit(word: str) -> str | None:
    """Of those that mark a column as a time. A suffix such as _d or _year as often names a quantity."""
    unit = unit_named(word)
    return unit if unit in _PLAIN_TIME_UNITS and word.lower() != "d" else None


def is_degrees(unit: str) -> bool:
    return bool(_DEGREES.fullmatch(unit.lower()))


def is_radians(unit: str) -> bool:
    return bool(_RADIANS.fullmatch(unit.lower()))


def is_unit(text: str) -> bool:
    is_electrical = quantity(text) and text[0].isalpha()
    return bool(
        time_unit(text) or is_degrees(text) or is_radians(text) or is_electrical or _OTHERS.fullmatch(text.lower())
    )


def split_unit(header: str) -> tuple[str, str]:
    """The name and unit in `angle (deg)`, `angle [deg]`, `angle/deg`, `angle in deg` or `angle_deg`."""
    if bracketed := re.fullmatch(r"(.+?)\s*[\[(\uff08]\s*([^\[\]()]*?)\s*[\])\uff09]", header):
        return bracketed[1], bracketed[2]
    for split in re.finditer(r"\s+in\s+|[\s_/,]+|(?=°)", header):
        name, unit = header[: split.start()], header[split.end() :]
        if name and (time_unit(unit) or is_degrees(unit) or is_radians(unit) or _ELECTRICAL_SUFFIX.fullmatch(unit)):
            return name, unit
    return header, ""
