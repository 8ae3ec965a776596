"""Cells of text: which hold data, and their numbers with either decimal mark."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mcfilter.errors import InputError
from mcfilter.notices import notify

Mask = NDArray[np.bool_]
NUMBER = r"^[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"
HEAD_ROWS = 200  # from which a file's layout is judged
_MISSING = (
    *("", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "<na>", "nat", "null", "none", ".", "missing"),
    *("nan(ind)", "-nan(ind)", "1.#qnan", "-1.#ind"),  # as Microsoft's C library prints NaN
)
# What loggers and archives write for no value, and instruments for an overload.
_USUAL_MARKS = (-99.99, -999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0, 999.9, 9999.0, 9999.9, 9.9e37, 9.91e37)
_NUMERAL = r"[+\-\u2212]?[.,]?\d[\d.,'\u2019\s]*([eE][+-]?\d+|[dD][+-]\d+)?"
_DATE_IN_DIGITS = r"(?=.*\d:\d\d|\d{4}-\d\d|\d{8}T|\d+[./]\d+[./]\d)\d.*"
_DATE_IN_WORDS = r"(?=.*\d:\d\d)(Mon|Tue|Wed|Thu|Fri|Sat|Sun|Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]*\b.*"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?i:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
DATE_PATTERN = (
    r"\d{4}[./-]\d\d?[./-]\d\d?|\d\d?[./-]\d\d?[./-](?:\d{4}|\d\d)"
    rf"|\d\d?[ /-]?{_MONTH}[ /-]?(?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}|\d{{4}}[ -]{_MONTH}[ -]\d\d?"
)
TIME_OF_DAY = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AaPp][Mm])?"
_PERIOD = rf"\d{{4}}[ /:-]?[QqMW]\d\d?(-\d)?|Q[1-4][ /-]\d{{4}}|{_MONTH}[ -](\d{{4}}|\d\d)|\d{{4}}[ -]{_MONTH}"
_MONTH_IN_DIGITS = r"\d{4}/\d\d?|\d\d?/\d{4}"
_DURATION = r"[+-]?\d[\d.]*([eE][+-]?\d+)? (ns|us|ms|s|secs?|seconds?|min|minutes?|hr?|hours?|days?|weeks?)"
_DURATION += r"|P(\d+D)?T([\d.]+[HMS])+"
_DATA = re.compile(
    "|".join([_NUMERAL, _DATE_IN_DIGITS, _DATE_IN_WORDS, DATE_PATTERN, _PERIOD, _MONTH_IN_DIGITS, _DURATION])
)
_GROUPED = {
    ".": r"^[+-]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?$",
    ",": r"^[+-]?[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]*)?$",
}


class Grid(NamedTuple):
    """The cells of a file or a sheet, before any meaning is given to them."""

    columns: list[pa.Array]  # of strings, with "" for an empty cell
    rows: NDArray[np.int64]  # each row's number in the file, from 1
    delimiter: str = ""
    sheet: str = ""


def columns_of(rows: Sequence[Sequence[str]]) -> list[pa.Array]:
    width = max(map(len, rows), default=0)
    if width * len(rows) > 20 * sum(map(len, rows)) + 1_000_000:
        raise InputError(f"one row has {width:,} cells, far more than the others; mend or remove it")
    return [pa.array([row[index] if index < len(row) else "" for row in rows], pa.string()) for index in range(width)]


def trimmed(cells: pa.Array) -> pa.Array:
    return pc.utf8_trim(cells, " \t\n\xa0\u202f\u200b\ufeff")


def is_numeral(text: str) -> bool:
    return bool(re.fullmatch(_NUMERAL, text))


def is_missing_word(text: str) -> bool:
    return text.lower() in _MISSING


def looks_like_data(text: str) -> bool:
    """A number or a time, as against a title, a name or a unit."""
    return bool(_DATA.fullmatch(text))


def as_mask(flags: pa.Array) -> Mask:
    return np.asarray(flags.fill_null(False).to_numpy(zero_copy_only=False), bool)


def matching(cells: pa.Array, pattern: str) -> Mask:
    return as_mask(pc.match_substring_regex(cells, pattern))


def is_text(cells: pa.Array) -> bool:
    return bool(pa.types.is_string(cells.type))


def empty(cells: pa.Array, also: Sequence[str] = ()) -> Mask:
    if not is_text(cells):
        return as_mask(pc.is_null(cells, nan_is_null=True))
    return as_mask(pc.is_in(pc.utf8_lower(cells), pa.array([*_MISSING, *(word.strip().lower() for word in also)])))


def decimal_mark(columns: Sequence[pa.Array], delimiter: str) -> str | None:
    """The mark that some cell can only be read with. None where every cell with a mark could be grouping thousands."""
    texts = [cells for cells in columns if is_text(cells)]
    has_commas = any(matching(cells, r"^[^a-zA-Z:]*[0-9],[0-9]").any() for cells in texts)
    if not has_commas and delimiter != ";":
        return "."
    for mark, other in ((",", "."), (".", ",")):
        pattern = rf"^[+\-\x{{2212}}]?[0-9{other} ']*[{mark}][0-9]+([eE][+-]?[0-9]+)?$"
        if any((matching(cells, pattern) & ~matching(cells, _GROUPED[other])).any() for cells in texts):
            return mark
    return None


def plain_numbers(cells: pa.Array, mark: str | None, rows: NDArray[np.int64]) -> pa.Array:
    """The text with a decimal point and no grouping, in every cell that spells a number with this mark."""
    if mark is None:
        unclear = np.flatnonzero(matching(cells, _GROUPED["."]) | matching(cells, _GROUPED[","]))
        if len(unclear):
            raise InputError(
                f"row {rows[unclear[0]]}: {cells[unclear[0]].as_py()!r} may have a decimal mark or a thousands "
                "separator. Name the decimal mark with --decimal"
            )
        return cells
    if mark == "." and (matching(cells, NUMBER) | empty(cells)).all():
        return cells
    cells = pc.replace_substring(cells, "\u2212", "-")
    cells = pc.replace_substring_regex(
        cells, r"^([+-]?[0-9]*\.[0-9]*)[dD]([+-][0-9]+)$", r"\1e\2"
    )  # Fortran's exponent
    spaced = pc.match_substring_regex(cells, r"^[+-]?[0-9]{1,3}([ '\x{a0}\x{202f}\x{2019}][0-9]{3})+([.,][0-9]*)?$")
    cells = pc.if_else(spaced, pc.replace_substring_regex(cells, r"[ '\x{a0}\x{202f}\x{2019}]", ""), cells)
    grouped = pc.match_substring_regex(cells, _GROUPED[mark])
    if mark == "," and (pointed := matching(cells, NUMBER) & matching(cells, "[.]") & ~as_mask(grouped)).any():
        raise InputError(
            f"row {rows[np.argmax(pointed)]} has a decimal point where other cells have a decimal comma. "
            "Use one mark throughout, and name it with --decimal"
        )
    cells = pc.if_else(grouped, pc.replace_substring(cells, "," if mark == "." else ".", ""), cells)
    return pc.replace_substring(cells, ",", ".") if mark == "," else cells


def numbers(cells: pa.Array, mark: str | None, rows: NDArray[np.int64], missing: Sequence[str]) -> NDArray[np.float64]:
    """NaN where a cell is missing."""
    absent = empty(cells, missing)
    if is_text(cells):
        plain = plain_numbers(cells, mark, rows)
        usable = matching(plain, NUMBER) & ~absent
        values = pc.if_else(usable, pc.utf8_ltrim(plain, "+"), None).cast(pa.float64()).to_numpy(zero_copy_only=False)
    elif pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type):
        values = cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    else:
        raise InputError(f"it holds {cells.type} values, not numbers; choose another with --column")
    absent = absent | np.isin(values, [float(word) for word in missing if re.fullmatch(NUMBER + "|-?inf", word)])
    if len(wrong := np.flatnonzero(~np.isfinite(values) & ~absent)):
        text = str(cells[wrong[0]].as_py())
        raise InputError(
            f"row {rows[wrong[0]]} holds {text[:60]!r}, which is not a finite number. "
            f"Mend it, or if it stands for a missing value give --missing {text[:60]!r}"
        )
    values = np.where(absent, np.nan, values)
    _doubt_marks(values, rows)
    return values


def _doubt_marks(values: NDArray[np.float64], rows: NDArray[np.int64]) -> None:
    """Warn of a number such as -9999 that lies far from all the others."""
    is_mark = np.isin(values, _USUAL_MARKS)
    if not is_mark.any():
        return
    others = values[~is_mark & ~np.isnan(values)]
    if len(others) < 2 or (np.diff(values) > 0).all():
        return
    is_far = is_mark & (np.abs(values - np.median(others)) > 3 * np.ptp(others))
    if is_far.any():
        first = np.argmax(is_far)
        notify(
            "reading",
            f"row {rows[first]} holds {values[first]:g}, far from the other values, and it is read as a number. "
            f"If it stands for a missing value, give --missing={values[first]:g}",
        )
