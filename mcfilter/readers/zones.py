"""The time zones of dates that are written as text."""

import re
import zoneinfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mcfilter.clock.units import NANOSECONDS
from mcfilter.errors import InputError
from mcfilter.notices import notify
from mcfilter.trace.types import Integers

# Hours ahead of UTC, for the abbreviations that mean one zone only.
_HOURS_AHEAD = {
    0.0: ("", "Z", "UT", "UTC", "GMT", "WET"),
    1.0: ("CET", "MEZ", "WEST"),
    2.0: ("CEST", "MESZ", "EET", "SAST"),
    3.0: ("EEST", "MSK"),
    8.0: ("HKT", "SGT", "AWST"),
    9.0: ("JST", "KST"),
    9.5: ("ACST",),
    10.0: ("AEST",),
    10.5: ("ACDT",),
    11.0: ("AEDT",),
    12.0: ("NZST",),
    13.0: ("NZDT",),
    -4.0: ("EDT",),
    -5.0: ("EST", "CDT"),
    -6.0: ("MDT",),
    -7.0: ("MST", "PDT"),
    -8.0: ("PST", "AKDT"),
    -9.0: ("AKST",),
    -10.0: ("HST",),
}
_ABBREVIATIONS = {name: hours for hours, names in _HOURS_AHEAD.items() for name in names}
# These mean several zones, unless the same column also holds their other season.
_BESIDE = {("CST", "CDT"): -6.0, ("BST", "GMT"): 1.0, ("IST", "GMT"): 1.0}
_AMBIGUOUS = ("AST", "BST", "CST", "IST")
# A place whose clocks change between each of these pairs.
_SEASONS = {
    "GMT/BST": "Europe/London",
    "WET/WEST": "Europe/Lisbon",
    "CET/CEST": "Europe/Berlin",
    "MEZ/MESZ": "Europe/Berlin",
    "EET/EEST": "Europe/Helsinki",
    "EST/EDT": "America/New_York",
    "CST/CDT": "America/Chicago",
    "MST/MDT": "America/Denver",
    "PST/PDT": "America/Los_Angeles",
}
_OFFSET = re.compile(r"(?:UTC?|GMT)? ?([+-])(\d\d?):?(\d\d)?\b")
_ZONED = (
    r"^(?P<before>.*?[0-9](?::[0-9]{2}(?::[0-9]{2})?|T[0-9]{4}(?:[0-9]{2})?)(?:\.[0-9]+)?(?: ?[AaPp]\.?[Mm]\.?)?)"
    r" ?(?P<zone>(?:[+-][0-9]{1,2}(?::?[0-9]{2})?|[A-Za-z(\[]).*?)??(?P<year> [0-9]{4})?$"
)


def without_zones(cells: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Each cell without its zone, and that zone's text, which is empty where there is none."""
    parts = pc.extract_regex(cells, _ZONED)
    before, zones, years = (pc.struct_field(parts, name) for name in ("before", "zone", "year"))
    return pc.coalesce(pc.binary_join_element_wise(before, years, ""), cells), zones.fill_null("")


def zone_offsets(zones: pa.Array, local: Integers, rows: Integers) -> Integers:
    """Nanoseconds ahead of UTC, for each zone at its local time. GMT+1 is east of Greenwich, as people mean it."""
    encoded = zones.dictionary_encode()
    names, indices = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
    if "" in names and len(names) > 1:
        row = rows[np.argmax(indices != indices[0])]
        raise InputError(f"some dates have a time zone and others have none, as row {row} shows. Mend it")
    offsets = np.zeros(len(local), np.int64)
    for index, name in enumerate(names):
        is_in_zone = indices == index
        if (hours := _fixed_hours(name, names)) is not None:
            offsets[is_in_zone] = round(hours * NANOSECONDS["h"])
        elif (place := name.strip("[]()")) in zoneinfo.available_timezones():
            offsets[is_in_zone] = _offsets_at(place, local[is_in_zone])
        elif len(names) == 1 and re.fullmatch("[A-Z]{3,5}", name):
            message = f"the time zone {name} is not known, or means several, so the dates are taken as UTC"
            notify("reading", f"{message}. An offset such as +08:00 settles it")
        else:
            row = rows[np.argmax(is_in_zone)]
            raise InputError(f"row {row} has the unknown time zone {name[:40]!r}. Write an offset such as +08:00")
    return offsets


def is_zone(text: str) -> bool:
    is_abbreviation = text in _ABBREVIATIONS or text in _AMBIGUOUS
    return is_abbreviation or bool(_OFFSET.fullmatch(text)) or ("/" in text and text in zoneinfo.available_timezones())


def zone_in_header(header: str) -> str:
    """Some loggers state their zone once, as in "Date Time, GMT-04:00" or "Time (Europe/Berlin)". Else it is empty."""
    if offset := re.search(
        r"(?:(?:GMT|UTC) ?[+-][0-9]{1,2}(?::?[0-9]{2})?|(?<=[(\[ ])[+-][0-9]{2}:[0-9]{2})\b", header
    ):
        return offset[0]
    for words in re.findall(r"[A-Z][A-Za-z]+(?:/[A-Z][A-Za-z_-]+)+", header):
        if words in _SEASONS or is_zone(words):
            return str(_SEASONS.get(words, words))
    return next((word for word in re.split(r"[^A-Za-z]+", header) if len(word) > 2 and is_zone(word)), "")


def _fixed_hours(name: str, column: list[str]) -> float | None:
    if (offset := _OFFSET.match(name)) and int(offset[2]) <= 14:
        hours = int(offset[2]) + int(offset[3] or 0) / 60
        return -hours if offset[1] == "-" else hours
    for (abbreviation, other_season), hours in _BESIDE.items():
        if name == abbreviation and other_season in column:
            return hours
    return _ABBREVIATIONS.get(name.strip("[]()").upper())


def _offsets_at(place: str, local: Integers) -> Integers:
    try:
        zoned = pd.DatetimeIndex(local).tz_localize(place, ambiguous="infer")
    except Exception as error:  # pandas 2 raises pytz's errors, which share no narrower class with pandas 3's
        raise InputError(f"a time does not exist in {place}, or exists twice ({error}). Write offsets") from None
    return np.asarray(local - zoned.as_unit("ns").asi8)
