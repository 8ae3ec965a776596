"""The units that a header, or a row below it, may state."""

import re

_TIME = {
    "s": ("s", "sec", "secs", "second", "seconds"),
    "ms": ("ms", "msec", "millis", "millisecond", "milliseconds"),
    "us": ("us", "µs", "μs", "usec", "micros", "microsecond", "microseconds"),
    "ns": ("ns", "nsec", "nanos", "nanosecond", "nanoseconds"),
    "min": ("min", "minute", "minutes"),
    "h": ("h", "hr", "hour", "hours"),
    "d": ("day", "days"),
}
_TIME_WORDS = {word: unit for unit, words in _TIME.items() for word in words}
# The other signs are the degree sign of the DOS and Macintosh code pages, read as Windows text.
_DEGREES = re.compile(r"(deg|degs|degree|degrees|°|º|˚|ø|¡)(\s*(/|_|per)\s*(s|sec|second)(\^?2|²)?)?")
_RADIANS = re.compile(r"(rad|radian|radians)(\s*(/|_|per)\s*(s|sec|second)(\^?2|²)?)?")
_OTHERS = re.compile(
    r"-|%|p\.?u\.?|hz|rpm|utc|[kmµ]?(w|va|var|v|a|n|nm|m|g|pa)(/s)?|cm|m/s(\^?2|²)|[\[(].*[\])]|.*mm.dd.*"
)


def time_unit(unit: str) -> str | None:
    return _TIME_WORDS.get(unit.lower())


def is_degrees(unit: str) -> bool:
    return bool(_DEGREES.fullmatch(unit.lower()))


def is_radians(unit: str) -> bool:
    return bool(_RADIANS.fullmatch(unit.lower()))


def is_unit(text: str) -> bool:
    return bool(time_unit(text) or is_degrees(text) or is_radians(text) or _OTHERS.fullmatch(text.lower()))


def split_unit(header: str) -> tuple[str, str]:
    """The name and unit in `angle (deg)`, `angle [deg]`, `angle/deg`, `angle in deg` or `angle_deg`."""
    if bracketed := re.fullmatch(r"(.+?)\s*[\[(]\s*([^\[\]()]*?)\s*[\])]", header):
        return bracketed[1], bracketed[2]
    for split in re.finditer(r"\s+in\s+|[\s_/,]+|(?=°)", header):
        name, unit = header[: split.start()], header[split.end() :]
        if name and (time_unit(unit) or is_degrees(unit) or is_radians(unit)):
            return name, unit
    return header, ""
