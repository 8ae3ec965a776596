"""The units of time, and how each converts to another."""

from fractions import Fraction

from mcfilter.errors import InputError

SECOND = 10**9
DAY = 86_400 * SECOND
NANOSECONDS = {
    "ns": 1,
    "us": 10**3,
    "ms": 10**6,
    "s": SECOND,
    "min": 60 * SECOND,
    "h": 3600 * SECOND,
    "day": DAY,
    "week": 7 * DAY,
}
MONTHS = {"month": 1, "quarter": 3, "year": 12}
BUSINESS_DAY = "business-day"
UNITS = (*NANOSECONDS, *MONTHS, BUSINESS_DAY)

_SPELLINGS = {
    "ns": ("nsec", "nanos", "nanosecond", "nanoseconds"),
    "us": ("µs", "μs", "usec", "micros", "microsecond", "microseconds"),
    "ms": ("msec", "millis", "millisecond", "milliseconds"),
    "s": ("sec", "secs", "second", "seconds"),
    "min": ("mins", "minute", "minutes"),
    "h": ("hr", "hrs", "hour", "hours"),
    "day": ("d", "days"),
    "week": ("wk", "wks", "weeks"),
    "month": ("mo", "months"),
    "quarter": ("qtr", "quarters"),
    "year": ("yr", "yrs", "years"),
}
_BY_SPELLING = {word: unit for unit in UNITS for word in (unit, *_SPELLINGS.get(unit, ()))}


def unit_named(word: str) -> str | None:
    """The unit of time that a word such as "hours" spells, if it spells one."""
    return _BY_SPELLING.get(word.strip().lower())


def in_words(unit: str) -> str:
    """The plural, such as "hours"."""
    return "business days" if unit == BUSINESS_DAY else _SPELLINGS[unit][-1]


def ratio(unit: str, other: str) -> Fraction:
    """How many of `other` make one `unit`."""
    if unit == other:
        return Fraction(1)
    for lengths in (NANOSECONDS, MONTHS):
        if unit in lengths and other in lengths:
            return Fraction(lengths[unit], lengths[other])
    raise InputError(
        f"its unit, {unit}, is no fixed multiple of the model's, {other}, since calendar periods differ in length. "
        f"Give the times as dates, or if the model's rates are per {unit}, give --set clock.unit={unit}"
    )
