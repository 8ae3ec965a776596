"""Putting each name of a text file, and each cell, in its own column.

Programs write a header in another way than the data: behind a comment mark, with another separator, with blanks in
its names, or with no name over the row labels. Taken cell by cell, such a header would name the wrong columns.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mcfilter.notices import notify
from mcfilter.readers.cells import DATE_PATTERN, HEAD_ROWS, TIME_OF_DAY, looks_like_data
from mcfilter.readers.header import (
    Row,
    is_data,
    is_descriptor,
    is_mostly_units,
    is_time_name,
    is_units,
    rows_above_data,
)
from mcfilter.readers.units import is_unit

_BLANK_PARTED = re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|([^ \t]+)')
_MARK = re.compile(r"^\s*(#+|%+|//)")
_MOST_HEADER_ROWS = 4


class Line(NamedTuple):
    number: int  # from 1
    text: str
    cells: list[str]

    @property
    def row(self) -> Row:
        return tuple(cell.strip() for cell in self.cells)

    @property
    def width(self) -> int:
        """Up to its last filled cell."""
        return max((place for place, cell in enumerate(self.row, 1) if cell), default=0)


def split_at_blanks(text: str) -> list[str]:
    if '"' not in text and text.isascii():
        return text.split()
    return [bare or quoted.replace('""', '"') for quoted, bare in _BLANK_PARTED.findall(text)]


def lined_up(lines: list[Line], comments: dict[int, str], separator: str, header_row: int | None) -> list[Line]:
    """The lines, with those comments that are the header. `comments` holds each comment by its line's number."""
    head = [line.row for line in lines[:HEAD_ROWS]]
    if not any(map(is_data, head)):
        kept = [Line(number, text, _split(text, separator)) for number, text in comments.items()]
        return sorted(lines + kept)
    widest = max(map(len, head))
    start = rows_above_data([row + ("",) * (widest - len(row)) for row in head]).stop
    above, data = lines[:start], lines[start:]
    samples = [line for line in data[:HEAD_ROWS] if is_data(line.row)]
    widths = Counter(line.width for line in samples)
    # The last columns may be empty in most rows.
    width = max([widths.most_common(1)[0][0], *(line.width for line in above[-1:] if line.width in widths)])

    above = _resplit(above, width, separator)
    leading = {number: text for number, text in comments.items() if number < data[0].number}
    if header_row != 0:
        above = sorted(above + _commented_header(leading, above, samples, separator, header_row, width))
    _note_commented_samples(comments, data[0].number, separator, width)

    names = [line for line in above if line.width and not is_data(line.row)]
    if names and header_row != 0 and all(line.width < width for line in names[-_MOST_HEADER_ROWS:]):
        if separator == " " and len(_with_whole_dates(samples[0].cells)) == names[-1].width:
            return above + [line._replace(cells=_with_whole_dates(line.cells)) for line in data]
        if names[-1].width == width - 1 and _has_row_labels(names[-1], samples, separator):
            above = [line._replace(cells=["", *line.cells]) if line is names[-1] else line for line in above]
    return above + (_with_gaps_placed(data, width) if separator == " " else data)


def _split(text: str, separator: str) -> list[str]:
    if separator == " ":
        return split_at_blanks(text)
    return next(csv.reader([text], delimiter=separator, skipinitialspace=True), [])


def _splits_at_blanks(text: str) -> Iterator[list[str]]:
    """With a unit in brackets joined to its name; and at wide gaps only, which leaves blanks within names."""
    yield [name.strip('"') for name in re.findall(r'(?:"[^"]*"|\S+)(?: (?:\([^()]*\)|\[[^\[\]]*\]))?', text)]
    yield re.split(r"\s*\t\s*|\s{2,}", text.strip())


def _other_splits(text: str) -> Iterator[list[str]]:
    for separator in ",;|":
        if separator in text:
            yield _split(text.strip(), separator)
    yield from _splits_at_blanks(text)


def _resplit(above: list[Line], width: int, separator: str) -> list[Line]:
    """The lines above the data, with a header that has too many or too few cells parted so that it fits."""
    words = [line for line in above if line.width][-_MOST_HEADER_ROWS:]
    changed = {}
    for line in reversed(words):
        if line.width == width:
            if is_units(line.row) or is_descriptor(line.row):
                continue
            break
        splits = [cells for cells in _other_splits(line.text) if any(is_time_name(_first_word(c)) for c in cells)]
        if separator == " ":
            splits = [*_splits_at_blanks(line.text), *splits]
        elif line.width > 1:
            continue
        fitting = [cells for cells in splits if len(cells) == width and not is_data(tuple(cells))]
        if fitting:
            changed[line.number] = line._replace(cells=fitting[0])
            if not is_units(tuple(fitting[0])):
                break
    return [changed.get(line.number, line) for line in above]


def _first_word(cell: str) -> str:
    return re.split(r"[\s(\[_/]", cell.strip())[0]


def _as_names(number: int, text: str, separator: str, samples: list[Line], width: int) -> Line:
    """A comment as a row of names, parted so that it fits the data if it can be."""
    bare = _MARK.sub("", text)
    unlabelled = re.sub(r"(?i)^\s*(columns?|fields?|units?|format|variables)\s*[:=]", "", bare)
    plain = _split(unlabelled.strip(" "), separator)
    splits = [plain, *_other_splits(unlabelled)]
    if separator == " ":
        # The plain split comes last, since it leaves a unit apart from its name and a comma within it.
        splits = [*_other_splits(unlabelled), plain]
    elif len(plain) > 1 and all(len(line.cells) == len(plain) for line in samples):
        return Line(number, text, plain if plain[0] else _split(text, separator))
    fitting = (cells for cells in splits if Line(number, text, cells).width == width and all(cells[:width]))
    return Line(number, text, next(fitting, plain))


def _commented_header(
    comments: dict[int, str], above: list[Line], samples: list[Line], separator: str, header_row: int | None, width: int
) -> list[Line]:
    """Of the comments above the data, those that give the columns' names or units."""
    lines = [_as_names(number, text, separator, samples, width) for number, text in comments.items()]
    stated = [line for line in lines if line.number == header_row]
    lines = [line for line in lines if line.width and not is_data(line.row) and not is_descriptor(line.row)]
    fitting = [line for line in lines if line.width == width or (line.width > width and separator != " ")]
    if header_row is not None:
        return stated + [line for line in fitting if line.number > header_row and is_mostly_units(line.row)]
    # The row of words nearest to the data, if it may be a header.
    plain = [line for line in above if line.width and not is_descriptor(line.row)][-1:]
    plain = [line for line in plain if line.width >= width - 1 and not is_data(line.row)]
    if plain and not is_mostly_units(plain[0].row):
        below = [line for line in fitting if line.number > plain[0].number]
        if not below or any(map(is_time_name, map(_first_word, plain[0].row))):
            return [line for line in fitting if is_mostly_units(line.row)]
        fitting = below
    if fitting:
        last = fitting[-1].row
        has_units = is_mostly_units(last) or (is_units(last) and sum(map(is_unit, last)) > 1)
        return fitting[-2:] if has_units else fitting[-1:]
    # Too few names are kept, so that they are placed or refused.
    short = [line for line in lines[-1:] if 1 < line.width < width]
    return [line for line in short if line.width == width - 1 or any(map(is_time_name, line.row))]


def _note_commented_samples(comments: dict[int, str], first_sample: int, separator: str, width: int) -> None:
    rows = {
        number: _split(_MARK.sub("", text), separator) for number, text in comments.items() if number > first_sample
    }
    numbers = [number for number, row in rows.items() if len(row) == width and looks_like_data(row[-1].strip())]
    if numbers:
        notify("reading", f"rows behind a comment mark are left out: {len(numbers):,} from row {numbers[0]} on")


def _with_whole_dates(cells: list[str]) -> list[str]:
    """Blanks also part a date from its time of day."""
    joined = cells[:1]
    for cell in cells[1:]:
        if re.fullmatch(rf"({DATE_PATTERN}) {TIME_OF_DAY}(Z|[+-]\d\d:?\d\d)?", f"{joined[-1]} {cell}"):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _has_row_labels(names: Line, samples: list[Line], separator: str) -> bool:
    """Whether the column that lacks a name is the first, as R and pandas write it."""
    if all(line.text.startswith('"') and not line.text.rstrip().endswith('"') for line in samples[:1]) and (
        names.text.startswith('"')
    ):
        return len({line.cells[0] for line in samples}) == len(samples)
    labels = [line.row[0] for line in samples]
    counts = [[str(count) for count in range(first, first + len(labels))] for first in (0, 1)]
    if separator == "," or labels not in counts:
        return False
    if separator == " " and names.text.startswith(" "):
        return True
    if is_time_name(_first_word(names.cells[0])) and not _rises([line.row[1] for line in samples if line.width > 1]):
        return False
    notify("reading", f"row {names.number} has one name too few, so the first column is taken as the rows' numbers")
    return True


def _rises(cells: Sequence[str]) -> bool:
    try:
        values = [float(cell.replace(",", ".")) for cell in cells]
    except ValueError:
        return all(map(looks_like_data, cells))
    return values == sorted(set(values))


def _with_gaps_placed(data: list[Line], width: int) -> list[Line]:
    """Between blanks an empty cell leaves no trace but its place in the line."""
    short = [at for at, line in enumerate(data) if 0 < len(line.cells) < width and looks_like_data(line.cells[0])]
    if not short:
        return data
    full = [line.text for line in data if len(line.cells) == width and is_data(line.row)][:HEAD_ROWS]
    is_single_spaced = all(len(text.split(" ")) == width for text in full)
    spans = _column_spans(full)
    placed = list(data)
    doubtful = []
    for at in short:
        text = data[at].text
        if is_single_spaced and len(text.split(" ")) == width:
            placed[at] = data[at]._replace(cells=[cell.strip('"') for cell in text.split(" ")])
        elif not is_single_spaced and (cells := _cells_in_spans(text, spans)):
            placed[at] = data[at]._replace(cells=cells)
        elif width > 2:
            doubtful.append(data[at].number)
    if doubtful:
        notify("reading", f"row {doubtful[0]} has fewer cells than the others; its last ones are taken as missing")
    return placed


def _column_spans(texts: list[str]) -> list[range]:
    """The characters that each column takes up in these lines."""
    columns = zip(*(_BLANK_PARTED.finditer(text.expandtabs()) for text in texts), strict=False)
    return [range(min(cell.start() for cell in cells), max(cell.end() for cell in cells)) for cells in columns]


def _cells_in_spans(text: str, spans: list[range]) -> list[str] | None:
    """None unless each cell lies under just one column."""
    cells = [""] * len(spans)
    for found in _BLANK_PARTED.finditer(text.expandtabs()):
        places = [at for at, span in enumerate(spans) if found.start() < span.stop and span.start < found.end()]
        if len(places) != 1 or cells[places[0]]:
            return None
        cells[places[0]] = found[0].strip('"')
    return cells
