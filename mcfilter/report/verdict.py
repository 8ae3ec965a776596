"""The findings of a run in plain sentences, all computed from its tables."""

import math
from collections import Counter
from collections.abc import Iterator

import pandas as pd

from mcfilter.report.digits import percent, span, with_interval
from mcfilter.report.leaderboard import (
    NEAR,
    POOR_COVERAGE,
    above_floor,
    cheapest_near_best,
    contenders,
    may_be_loose,
    overall,
)
from mcfilter.report.published import largest_errors, percent_range, shares
from mcfilter.report.view import View

METRICS = {"mae": "mean absolute error", "mse": "mean squared error"}
# Gaussian errors leave the worst 0.1% of realizations about 1% of the squared error.
HEAVY_TAIL = 0.2
_FEW_REALIZATIONS = 100


def _joined(names: list[str]) -> str:
    names = names if len(names) <= 3 else [*names[:2], f"{len(names) - 2} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def answer(view: View, board: pd.DataFrame) -> str:
    """Which filter to pick, in one sentence."""
    points = [own for _, own in overall(board).groupby("point_label", sort=False) if len(own) > 1]
    if not points:
        alone = [own for _, own in overall(board).groupby("point_label", sort=False)]
        return "There is no second filter to compare." + (_distance(alone) if alone else "")
    if not (points := [own for own in points if len(contenders(own))]):
        return "No filter can be ranked: no realization gave errors to compare."
    sentence = _at_one_point(points[0]) if len(points) == 1 else _across_points(points)
    named = set(_most_often_first(points)[0])
    if view.metrics[0] == "mae":
        others = pd.concat(points).query("verdict != 'baseline'")
        baseline, winners = others.baseline.iloc[0], list(others["filter"][others.mae_ratio_high < 1].unique())
        named.update(winners)
        finding = f"{_joined(winners)} can beat" if winners else "no filter beats"
        sentence = f"In mean absolute error {finding} {baseline}; in mean squared error {sentence}"
    return f"{sentence}{_roughness(points, named)}.{_distance(points)}"


def _roughness(points: list[pd.DataFrame], named: set[str]) -> str:
    """The clause to add where the intervals behind the answer, which names these filters, are rough."""
    rows = pd.concat([contenders(at_point) for at_point in points])
    rivals = rows[rows.verdict != "baseline"]
    if rivals.is_rough[rivals["filter"].isin(named)].any():
        return "; but this rests on rough intervals"
    # The baseline has no interval of its own. Its first place is in doubt where those of all its rivals are rough.
    are_all_rough = rivals[rivals.baseline.isin(named)].groupby("point_label", sort=False).is_rough.all()
    if not are_all_rough.any():
        return ""
    where = f" in {_joined(list(are_all_rough.index[are_all_rough]))}" if len(points) > 1 else ""
    return f"; but every interval against {rivals.baseline.iloc[0]} is rough{where}"


def _distance(points: list[pd.DataFrame]) -> str:
    """Of the baseline from the optimum, or of the nearest filter where the baseline is far."""
    rows = pd.concat(points).dropna(subset="floor_ratio")
    if not len(rows):
        return ""
    if (is_loose := may_be_loose(rows)).all():
        return " The floor may be loose, so it shows neither that a filter is near the optimum nor that it is far."
    tight = rows[~is_loose]
    by_filter = tight.groupby("filter", sort=False).floor_ratio
    worst = by_filter.max()[by_filter.count() == by_filter.count().max()]
    spec = rows.baseline.iloc[0] if worst.get(rows.baseline.iloc[0], math.inf) <= 1 + NEAR else worst.idxmin()
    proved = tight[tight["filter"] == spec].sort_values("floor_ratio")
    sentence = f" {spec} is at most {above_floor(proved.iloc[-1])} above the optimum"
    if len(points) == 1:
        return f"{sentence}."
    if len(proved) == len(points):
        return f"{sentence} in every case."
    cases = "the one case that has" if len(proved) == 1 else f"the {len(proved)} cases that have"
    if len(proved) == rows.point_label.nunique():
        return f"{sentence} in {cases} a floor."
    if len(proved) == tight.point_label.nunique():
        return f"{sentence} in {cases} a floor known to be tight."
    return f"{sentence} in {cases} a tight floor for it."


def _leaders(rows: pd.DataFrame) -> pd.DataFrame:
    usable = contenders(rows)
    return usable[usable["rank"] == usable["rank"].min()]


def _at_one_point(rows: pd.DataFrame) -> str:
    leaders, pick = _leaders(rows), cheapest_near_best(rows)
    names, best = list(leaders["filter"]), leaders.iloc[0]
    sentence = f"{_joined(names)} {'tie for first' if len(names) > 1 else 'ranks first'}"
    sentence += " among the filters that do not see the future" * bool(rows.sees_future.any() > best.sees_future)
    if best.baseline not in names:
        ratio = with_interval(best.mse_ratio, best.mse_ratio_low, best.mse_ratio_high)
        sentence += f", with {ratio} times {best.baseline}'s squared error"
    return sentence + f"; {pick} is the cheapest within {NEAR:.0%}" * ([pick] != names)


def _most_often_first(points: list[pd.DataFrame]) -> tuple[list[str], int]:
    """Those filters, and at how many points each is first or tied."""
    firsts = Counter(spec for own in points for spec in _leaders(own)["filter"])
    most = max(firsts.values())
    return [spec for spec, count in firsts.items() if count == most], most


def _across_points(points: list[pd.DataFrame]) -> str:
    names, most = _most_often_first(points)
    own = pd.concat(points).loc[lambda rows: (rows["filter"] == names[0]) & (rows.verdict != "baseline")]
    sentence = f"{_joined(names)} rank{'s' * (len(names) == 1)} first, or tied, in {most} of {len(points)} cases"
    if own.mse_ratio.notna().any() and len(names) == 1:
        sentence += (
            f", with {span(own.mse_ratio.dropna().tolist(), '.3g')} times {own.baseline.iloc[0]}'s squared error"
        )
    return sentence


def verdict(view: View) -> list[str]:
    return [*_comparisons(view), *published(view)]


def _divergences(view: View) -> Iterator[str]:
    rows = view.summary.drop_duplicates(["point_label", "filter"])
    counts = rows.groupby("filter", sort=False)[["diverged", "realizations"]].sum().query("diverged > 0")
    if len(counts):
        listed = (f"{spec} in {own.diverged:,} of {own.realizations:,}" for spec, own in counts.iterrows())
        yield f"Diverged, and so left out: {'; '.join(listed)}."
    if flaky := list(view.comparisons["filter"][view.comparisons.verdict == "unreliable"].unique()):
        yield f"Judged unreliable, since it diverges more often than the baseline: {', '.join(flaky)}."


def _told(view: View) -> dict[str, list[str]]:
    """What a floor's cloud knows beyond the filters, with the cases in which it does."""
    found: dict[str, list[str]] = {}
    for case, told in view.results.metadata.get("floor_is_told", {}).items():
        found.setdefault(" and ".join(told), []).append(case)
    return found


def cautions(view: View) -> list[str]:
    """What a reader must know before quoting a number, beyond the run's own warnings."""
    summary, notes = view.summary, list(_divergences(view))
    for spec, rows in view.ranked(summary).groupby("filter", sort=False):
        faults = []
        if rows.negative_variance.any():
            share = (rows.negative_variance / rows.realizations).max()
            faults.append(f"reports a negative variance in up to {percent(share)} of realizations")
        if (rows.coverage95 < POOR_COVERAGE).any():
            worst = rows.loc[rows.coverage95.idxmin()]
            faults.append(
                f"is overconfident: its 95% interval holds {worst.state} only {worst.coverage95:.0%} of the time"
                + f" in {worst.point_label}" * (len(view.points) > 1)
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
            + ". Intervals of squared error are rough there"
            + f", and at {others} other {'point' if others == 1 else 'points'} (see tail_share)" * bool(others)
            + "."
        )
    for told, cases in _told(view).items():
        where = f"In {_joined(cases)} the" if len(view.settings) > 1 else "The"
        notes.append(f"{where} floor is that of one who is told {told}, which the filters are not.")
    if (fewest := summary.realizations.min()) < _FEW_REALIZATIONS:
        notes.append(f"With as few as {fewest} realizations, the intervals are rough.")
    return notes


def _comparisons(view: View) -> Iterator[str]:
    first, second = view.metrics
    for (spec, baseline), every_metric in view.comparisons.groupby(["filter", "baseline"], sort=False):
        rows, beside = (every_metric[every_metric.metric == metric] for metric in view.metrics)
        if rows.ratio.isna().all():
            yield f"{spec} cannot be compared with {baseline}: no realization gave both an error to compare."
            continue
        counts, rough = Counter(rows.verdict_fdr), int(rows.is_rough.sum() + beside.is_rough.sum())
        if counts["better"]:
            finding = "sometimes " * (counts["better"] < len(rows)) + f"beats {baseline}"
        elif counts["unreliable"]:
            finding = f"is unreliable beside {baseline}"
        else:
            finding = f"does not beat {baseline}" if counts["worse"] else f"cannot be told from {baseline}"
        ratios = span(rows.ratio.dropna().tolist(), ".3f" if 0.1 < rows.ratio.min() < 10 > rows.ratio.max() else ".3g")
        yield (
            f"{spec}{', which sees the future,' * (spec in view.smoothers)} {finding} in {METRICS[first]}, at {ratios} "
            f"times ({', '.join(f'{word} in {count}' for word, count in counts.items())} of {len(rows)} comparisons). "
            f"In {METRICS[second]} it is better in {(beside.verdict_fdr == 'better').sum()}."
            + f" Of these intervals {rough} {'is' if rough == 1 else 'are'} rough, and may be too narrow."
            * bool(rough)
        )


def published(view: View) -> Iterator[str]:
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
