"""Finding the notes and totals below the data."""

import re
from collections.abc import Sequence

from mcfilter.readers.cells import is_missing_word, looks_like_data
from mcfilter.readers.header import Row, data_columns

_SUMMARY = re.compile(
    r"(?i)(grand |sub)?(totals?|sum|summe|mean|average|avg|median|min|max|minimum|maximum|count|std|stdev|sd|"
    r"std\.? ?dev|standard deviation|variance|mittelwert|gesamt|moyenne)\.?:?"
)


def footer_length(head: list[Row], tail: list[Row], missing: Sequence[str]) -> int:
    """How many of the last rows are a footer. A row that may be a damaged sample is left for its column to refuse."""
    places = list(data_columns(head))
    if not places:
        return 0
    samples = [at for at, row in enumerate(tail) if looks_like_data(row[places[0]]) and not _is_summary(row)]
    if not samples:
        return 0
    labels = {_label(row) for row in tail[samples[0] : samples[-1] + 1]}
    for at in range(samples[-1] + 1, len(tail)):
        row = tail[at]
        label = _label(row)
        if is_missing_word(label) or looks_like_data(label) or label in missing:
            continue
        if label in labels:
            return 0
        is_set_apart = not any(tail[at - 1]) and any(tail[samples[-1] - 1])
        is_prose = " " in label or len(places) > 1
        has_data = any(looks_like_data(row[place]) for place in places)
        is_long = sum(map(bool, row)) > max(sum(map(bool, tail[sample])) for sample in samples[len(samples) // 2 :])
        if _is_summary(row) or is_set_apart or label.endswith(":") or is_long or (is_prose and not has_data):
            return len(tail) - at
        return 0
    return 0


def _label(row: Row) -> str:
    return next(filter(None, row), "")


def _is_summary(row: Row) -> bool:
    return bool(_SUMMARY.fullmatch(_label(row)))
