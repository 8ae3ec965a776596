"""verify.parquet and verify.html."""

import math
from importlib import resources
from pathlib import Path
from typing import Any

import pandas as pd

from mcfilter.files import replacing, write_atomically
from mcfilter.report.digits import with_interval
from mcfilter.report.templates import rendered
from mcfilter.tables.metadata import processor_name
from mcfilter.verifying.checking import STANDARD_ERRORS
from mcfilter.version import __version__

_NAMES = ["benchmark", "case", "filter", "measure", "of"]
_NUMBERS = ["ours", "ours_low", "ours_high", "published", "published_se", "allowed"]
_COLUMNS = [*_NAMES, *_NUMBERS, "status", "source", "note"]


def as_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=_COLUMNS).astype(dict.fromkeys(_NUMBERS, float))


def in_words(table: pd.DataFrame) -> pd.DataFrame:
    def ours(row: Any) -> str:
        if row.ours_high - row.ours_low > 1e-9 * abs(row.ours):
            return with_interval(row.ours, row.ours_low, row.ours_high)
        return "" if math.isnan(row.allowed) else f"{row.ours:.{min(15, max(4, 1 - _exponent(row.allowed)))}f}"

    rows = list(table.itertuples())
    return table.assign(
        figure=[
            " ".join(filter(None, (row.case, row.filter, row.measure, row.of * (row.of != "all")))) for row in rows
        ],
        ours=[ours(row) for row in rows],
        published=[f"{row.published:.15g}" for row in rows],
        allowed=["" if math.isnan(row.allowed) else f"{row.allowed:.2g}" for row in rows],
    )


def _exponent(value: float) -> int:
    return math.floor(math.log10(value)) if value > 0 else 0


def tally(table: pd.DataFrame) -> str:
    counts = (f"{word} ({count})" for word, count in table.status.value_counts().items())
    return f"{len(table)} figures: {', '.join(counts)}"


def write_outputs(table: pd.DataFrame, folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    with replacing(folder / "verify.parquet") as temporary:
        table.to_parquet(temporary, index=False)
    page = rendered(
        resources.files("mcfilter.verifying") / "verify.html",
        benchmarks=in_words(table).groupby("benchmark", sort=False),
        tally=tally(table),
        errors=STANDARD_ERRORS,
        origin=f"mcfilter {__version__} on {processor_name()}",
    )
    write_atomically(folder / "verify.html", page.encode())
    return folder / "verify.html"
