"""Finding the header among titles, units and blank rows."""

import re
import unicodedata
from collections.abc import Sequence

from mcfilter.errors import InputError
from mcfilter.readers.cells import DATE_PATTERN, is_missing_word, is_numeral, looks_like_data
from mcfilter.readers.dates import is_date
from mcfilter.readers.units import is_unit

Row = tuple[str, ...]

_MOST_SETTINGS = 5  # rows
_MOST_LABELS = 10
_TIME_NAMES = {
    *("t", "time", "times", "timestamp", "ts", "datetime", "date", "seconds", "sec", "secs", "elapsed", "elapsedtime"),
    *("epoch", "epochtime", "unix", "unixtime", "utc", "zeit", "temps", "tiempo", "tempo", "tid", "tijd"),
    *("xvalue", "xaxis"),  # of LabVIEW and of oscilloscopes
}
# These are the time only where no column is more plainly so.
_PERIOD_NAMES = {"year", "yr", "quarter", "month", "week", "day", "hour", "minute", "step", "period", "jahr", "annee"}
# Rows that programs put under the names, in which every cell is one of these.
_DESCRIPTORS = (
    r"\d*[sndSND]",  # the widths and types of the USGS's RDB
    r"[-=_:+*~]{2,}",  # a rule
    r"(?i)<?(u?int|float|double|dbl|real|integer|string|str|text|chr|bool|boolean|object|numeric)\d*>?",
    r"Smp|Avg|Min|Max|Tot|Std|WVc|TMx|TMn|SMM|Med|Hst|Cov",  # how a Campbell logger processed each column
)


def folded(name: str) -> str:
    """What is left of a name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def is_time_name(name: str) -> bool:
    return folded(name) in _TIME_NAMES


def is_period_name(name: str) -> bool:
    return folded(name).removesuffix("s") in _PERIOD_NAMES


def is_data(row: Row) -> bool:
    return any(map(looks_like_data, row))


def is_units(row: Row) -> bool:
    if row[:2] == ("TS", "RN"):  # a Campbell logger's time stamp and record number
        return True
    has_name = any(is_time_name(cell) and not is_unit(cell.strip("*_` ")) for cell in row)
    return any(map(is_unit, row)) and not is_data(row) and not has_name


def is_mostly_units(row: Row) -> bool:
    return is_units(row) and sum(map(is_unit, row)) > _width(row) / 2


def is_descriptor(row: Row) -> bool:
    """Whether the row gives formats or types, or is a rule: it neither names the columns nor gives their units."""
    cells = [cell for cell in row if cell]
    if not cells or all(len(cell) == 1 for cell in cells):
        return False
    return any(all(re.fullmatch(pattern, cell) for cell in cells) for pattern in _DESCRIPTORS)


def lower_rows(below: list[Row], places: list[int], missing: Sequence[str]) -> list[Row]:
    """Of the rows below the names, those that still belong to the header, with any blank rows among them.

    `places` are those of the columns that hold data.
    """
    count = 0
    for index, row in enumerate(below):
        if not any(row):
            continue
        words = [row[place] for place in places if not is_missing_word(row[place]) and row[place] not in missing]
        if is_data(row) or not (is_units(row) or is_descriptor(row) or len(words) > 1):
            break
        count = index + 1
    return below[:count]


def upper_rows(above: list[Row], names: Row) -> list[Row]:
    """The further rows of a tall header, from the names upwards. Beyond a blank row, a narrower one is a title."""
    rows, is_apart = [], False
    for row in reversed(above):
        if is_data(row) or (is_apart and 0 < _width(row) < max(2, _width(names))):
            break
        rows += [row] * any(row)
        is_apart |= not any(row)
    return rows


def units_row(rows: list[Row]) -> Row | None:
    """Of the rows above the names, the one in which most cells are units. A name such as VA looks like one."""

    def share(row: Row) -> float:
        return sum(map(is_unit, row)) / _width(row)

    return max((row for row in rows if is_units(row) and share(row) > 0.5), key=share, default=None)


def _is_instant(cell: str) -> bool:
    """A date or a time of day. A duration, such as `5 min`, may be a column's name."""
    return bool(re.search(rf"{DATE_PATTERN}|\d:\d\d", cell))


def without_header_date(head: list[Row]) -> list[Row]:
    """Some exports put a date among the words of the header's last row, over a time column of plain numbers."""
    at = next((at for at, row in enumerate(head) if is_data(row)), 0)
    below = next((row for row in head[at + 1 :] if any(row)), None)
    if not at or below is None or sum(map(looks_like_data, head[at])) > 1:
        return head
    place, row = list(map(looks_like_data, head[at])).index(True), head[at]
    has_words = sum(not is_missing_word(cell) for cell in row) > 1
    is_no_time = not is_date(below[place]) or re.search(r"\b(1899|1900)\b", row[place])
    if not (_is_instant(row[place]) and has_words and is_no_time and sum(map(looks_like_data, below)) > 1):
        return head
    return [*head[:at], (*row[:place], "time", *row[place + 1 :]), *head[at + 1 :]]


def data_columns(head: list[Row]) -> dict[int, bool]:
    """The place of each column that holds data, and whether those are plain numbers."""
    data = [row for row in head if is_data(row)]
    typical = data[len(data) // 2 :]
    # In a short file, the labelled numbers of its settings or its footer may outnumber the samples.
    unlabelled = [row for row in data if looks_like_data(row[0]) and is_data(row[1:])]
    labelled = [row for row in typical if _is_word(row[0])]
    if len(unlabelled) > 1 and 0 < len(labelled) <= _MOST_LABELS:
        typical = unlabelled[len(unlabelled) // 2 :]
    columns = {}
    for place, column in enumerate(zip(*typical, strict=True)):
        cells = list(filter(looks_like_data, column))
        if len(cells) > len(typical) / 2:
            columns[place] = all(map(is_numeral, cells))
    return columns


def _is_full(row: Row, needed: dict[int, bool]) -> bool:
    return all(is_numeral(row[at]) if is_plain else looks_like_data(row[at]) for at, is_plain in needed.items())


def could_be_samples(rows: list[Row], head: list[Row]) -> bool:
    """Whether any of the rows has data wherever the file's samples have."""
    needed = data_columns(head)
    return any(is_data(row) and _is_full(row, needed) for row in rows)


def _width(row: Row) -> int:
    return sum(map(bool, row))


def _after_settings(head: list[Row], needed: dict[int, bool]) -> int:
    """Where to look for the header: past any rows of numbers that are settings, with a true header below them."""
    for index in reversed(range(len(head) - 1)):
        row = head[index]
        numbers = [above for above in head[:index] if _is_full(above, needed)]
        if is_data(row) or not 0 < len(numbers) <= _MOST_SETTINGS or row in head[:index]:
            continue
        names = {row[at] for at in needed if not is_missing_word(row[at])}
        is_other_table = all(_width(above) != _width(row) for above in numbers) or any(map(is_time_name, row))
        is_under_title = len(numbers) == 1 < len(needed) and not is_units(row)
        is_set_apart = not any(head[index - 1]) and any(head[index + 1]) and _width(row) > 1
        if len(names) == len(needed) and (is_other_table or is_under_title or is_set_apart):
            return max(at for at in range(index) if _is_full(head[at], needed)) + 1
    return 0


def rows_above_data(head: list[Row]) -> range:
    """Where the header may be: past any table of settings, and above the first whole row of data."""
    places = [at for at, row in enumerate(head) if is_data(row)]
    if not places:
        raise InputError(f"its first {len(head)} rows hold no numbers. If the header is lower, give --header-row")
    needed = data_columns(head)
    top = _after_settings(head[: places[-1] + 1], needed) if needed else 0
    full = [at for at in places if at >= top and _is_full(head[at], needed)]
    # A setting such as "Gain,4" has its word in a column where the samples have data or nothing.
    typical = [head[at] for at in places[len(places) // 2 :]]
    is_numeric = not any(_is_word(row[0]) for row in typical) and any(looks_like_data(row[0]) for row in typical)
    unlabelled = [at for at in full if not (is_numeric and _is_word(head[at][0]))]
    return range(top, (unlabelled or full or places)[0])


def _is_word(cell: str) -> bool:
    return not is_missing_word(cell) and not looks_like_data(cell)


def header_index(head: list[Row]) -> int | None:
    """The last row of words that spans the columns of data below it, unless it only describes a row above it."""
    if head[0][0] in ("TOA5", "TOACI1") and len(head) > 1:  # the first row describes a Campbell logger
        return 1
    above = [at for at in rows_above_data(head) if any(head[at])]
    places = list(data_columns(head))
    named = list(places)
    if len(named) > 1 and named[0] == 0:
        del named[0]  # pandas leaves its index column unnamed
    spanning = [at for at in above if all(head[at][place] for place in named) and _may_name_columns(head[at], places)]
    numbered = [at for at in above if _names_by_numbers(head[at], named)]
    if not spanning:
        return numbered[-1] if numbered else None
    while len(spanning) > 1 and is_descriptor(head[spanning[-1]]):
        spanning.pop()
    last = spanning[-1]
    previous = max((at for at in above if at < last and not is_descriptor(head[at])), default=None)
    if is_units(head[last]) and (previous in spanning or previous in numbered):
        return previous
    return last


def _may_name_columns(row: Row, places: list[int]) -> bool:
    """A row whose data are all missing is a sample, whatever its other columns say."""
    return not is_data(row) and not all(is_missing_word(row[place]) for place in places or range(len(row)))


def _names_by_numbers(row: Row, named: list[int]) -> bool:
    """As in `time,1,2` from an oscilloscope, or `,0,1` from pandas."""
    cells = [cell for cell in row[1:] if cell]
    if not row[0]:
        return bool(cells) and cells == [str(place) for place in range(len(row) - 1)]
    is_setting = any(map(_is_instant, cells))
    return is_time_name(row[0]) and is_data(row) and all(row[place] for place in named) and not is_setting
