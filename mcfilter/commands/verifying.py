"""`verify`."""

import time
from pathlib import Path

import pandas as pd

from mcfilter.files import check_writable
from mcfilter.progress import progress_bar
from mcfilter.verifying.checking import DISAGREES, SKIPPED, benchmark_names, checked_figures, loaded
from mcfilter.verifying.generated.checking import GENERATED, generated_figures
from mcfilter.verifying.outputs import as_table, in_words, tally, write_outputs


def verify(names: list[str], out: Path, data: Path | None, studies: int) -> bool:
    """Whether nothing disagrees."""
    check_writable(out / "verify.parquet")
    rows = []
    chosen = dict.fromkeys(names or [*benchmark_names(), GENERATED])
    for one in [loaded(name) for name in chosen if name != GENERATED]:
        began = time.monotonic()
        rows += (own := checked_figures(one, data))
        if all(row["status"] == SKIPPED for row in own):
            print(f"{one.name}: skipped, since {own[0]['note']}\n", flush=True)
        else:
            _print_figures(f"{one.name} ({time.monotonic() - began:.0f} s)", in_words(as_table(own)))
    if GENERATED in chosen:
        began = time.monotonic()
        with progress_bar() as bar:
            rows += (own := generated_figures(studies, bar))
        _print_figures(f"{GENERATED} ({time.monotonic() - began:.0f} s)", in_words(as_table(own)))
    table = as_table(rows)
    print(f"{tally(table)}\nPage: {write_outputs(table, out)}")
    return DISAGREES not in set(table.status)


def _print_figures(title: str, words: pd.DataFrame) -> None:
    print(title)
    for source, rows in words.groupby("source", sort=False):
        print(f"  {'against ' + str(source):<50} {'ours [95%]':<28} published")
        for row in rows.itertuples():
            print(
                f"    {row.figure:<48} {row.ours:<28} {row.published:<9} {row.status}"
                + f": {row.note}" * bool(row.note)
            )
    print(flush=True)
