"""The findings of a run in plain sentences, all computed from its tables."""

from collections.abc import Iterator

import pandas as pd

from mcfilter.report.published import largest_errors, percent, percent_range, shares
from mcfilter.report.view import View

# Gaussian errors leave the worst 0.1% of realizations about 1% of the squared error.
HEAVY_TAIL = 0.2
_FEW_REALIZATIONS = 100
_POOR_COVERAGE = 0.9


def verdict(view: View) -> list[str]:
    sentences = [*_comparisons(view), *_published(view)]
    if view.comparisons.empty:
        sentences += _errors(view)
    return sentences


def cautions(view: View) -> list[str]:
    """What a reader must know before quoting a number."""
    summary, notes = view.summary, []
    if diverged := view.divergences(summary):
        notes.append(diverged)
    for spec, rows in view.ranked(summary).groupby("filter", sort=False):
        faults = []
        if rows.negative_variance.any():
            share = (rows.negative_variance / rows.realizations).max()
            faults.append(f"reports a negative variance in up to {percent(share)} of realizations")
        if (rows.coverage95 < _POOR_COVERAGE).any():
            worst = rows.loc[rows.coverage95.idxmin()]
            faults.append(
                f"is overconfident: its 95% interval holds {worst.state} only {worst.coverage95:.0%} of the time "
                f"in {worst.point_label}"
            )
        if faults:
            notes.append(f"{spec} {', and '.join(faults)}.")
    heavy = summary[(summary.tail_share > HEAVY_TAIL) & (summary.realizations >= _FEW_REALIZATIONS)]
    if len(heavy):
        worst, others = heavy.loc[heavy.tail_share.idxmax()], heavy.point_label.nunique() - 1
        notes.append(
            f"A few realizations decide the RMSE of {worst.state} in {worst.point_label}: the worst 0.1% hold "
            f"{worst.tail_share:.0%} of {worst['filter']}'s squared error"
            + f", and {worst.slips:,} of {worst.realizations:,} truths slip a pole" * bool(worst.slips)
            + ". Standard errors and intervals of squared error are unreliable there"
            + f", and at {others} other {'point' if others == 1 else 'points'} (see tail_share)" * bool(others)
            + "."
        )
    if (fewest := summary.realizations.min()) < _FEW_REALIZATIONS:
        notes.append(f"With as few as {fewest} realizations, the intervals are rough.")
    return notes


def _span(values: pd.Series, form: str) -> str:
    low, high = (format(value, form) for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def _comparisons(view: View) -> Iterator[str]:
    for (spec, baseline), every_metric in view.comparisons.groupby(["filter", "baseline"], sort=False):
        rows, squared = (every_metric[every_metric.metric == metric] for metric in ("mae", "mse"))
        counts, squared_wins = rows.verdict_fdr.value_counts(), (squared.verdict_fdr == "better").sum()
        better, worse = counts.get("better", 0), counts.get("worse", 0)
        own = view.summary[(view.summary["filter"] == spec) & view.summary.point_label.isin(rows.point_label)]
        lost = own.drop_duplicates("point_label").diverged.sum()
        if rows.ratio.isna().all():
            yield f"{spec} cannot be compared with {baseline}: no realization gave both an error to compare."
            continue
        if better:
            finding = "sometimes " * bool(better < len(rows)) + f"beats {baseline}"
        else:
            finding = f"does not beat {baseline}" if worse else f"cannot be told from {baseline}"
        tally = [f"{word} in {count}" for word, count in (("lower", better), ("higher", worse)) if count]
        tally += [f"undecided in {len(rows) - better - worse}"] * int(better + worse < len(rows))
        ratios = _span(rows.ratio, ".3f" if rows.ratio.max() < 1e3 else ".3g")
        yield (
            f"{spec} {finding} in mean absolute error, which is {ratios} times {baseline}'s "
            f"({', '.join(tally)} of {len(rows)} comparisons)"
            + f", leaving out {lost:,} realizations in which it diverged" * bool(lost)
            + "."
            + f" Its mean squared error is lower in {squared_wins}." * bool(squared_wins > better)
        )


def _published(view: View) -> Iterator[str]:
    found = [shares(view, point, largest_errors(view, point)) for point in view.detailed]
    if not (found := [each for each in found if len(each)]):
        return
    for source, rows in pd.concat(found).groupby("source", sort=False):
        parts = [
            f"{state} within {value:g} in {percent_range(own.share)} of realizations"
            for (state, value), own in rows.groupby(["state", "published"], sort=False)
        ]
        finding = "are not reproduced" if (rows.groupby("state").share.max() == 0).any() else "can be reached"
        yield (
            f"The published maximum errors ({source}) {finding}: the filters keep the error of "
            f"{', and of '.join(parts)}."
        )


def _errors(view: View) -> Iterator[str]:
    yield "There is no second filter to compare."
    for (spec, state), rows in view.summary.groupby(["filter", "state"], sort=False):
        if rows.mae.notna().any():
            yield f"{spec}'s mean absolute error in {state} is {_span(rows.mae, '.3g')}."
