"""Over a sweep: the filter to pick at each point, and each filter's error ratio."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.colors import ListedColormap, Normalize, to_rgb

from mcfilter.report.digits import span
from mcfilter.report.leaderboard import NEAR, ROUGH_MARK, cheapest_near_best, overall, proved_near
from mcfilter.report.ratios import SECTION
from mcfilter.report.style import INK, Drawn, Look, Plan, literal, log_axis
from mcfilter.report.view import View

_TICKS = (0.1, 0.5, 0.9, 1, 1.1, 2, 10)
_UNPROVED = "*"
_NAME_SIZE, _NAME_LETTER = 8, 0.066  # in points; and the width of a letter, in inches
_MOST_WRITTEN, _MOST_LABELS = 8, 8  # cells across with their numbers in them, and labels along an axis


def plans(view: View, board: pd.DataFrame) -> Iterator[Plan]:
    for case, rows in overall(board).groupby("case", sort=False):
        if (swept := view.swept(case)) and rows["filter"].nunique() > 1 and rows.mse_ratio.notna().any():
            values = [[value for _, value in view.points[label].swept] for label in rows.point_label]
            rows = rows.assign(
                x=[own[-1] for own in values],
                across=[f"{own[-1]:.4g}" for own in values],
                down=[", ".join(f"{value:.4g}" for value in own[:-1]) for own in values],
                seconds=rows.groupby("filter").seconds.transform("median"),  # so that no pick rests on a noisy timing
            )
            yield Plan(f"map-{case}", SECTION, partial(_picks, rows, swept), case)
            yield Plan(f"sweep-{case}", SECTION, partial(_heat_maps if swept[1:] else _curves, rows, swept), case)


def _grid(rows: pd.DataFrame, values: Any) -> pd.DataFrame:
    cells = rows.assign(value=values).drop_duplicates(["down", "across"])
    return cells.pivot(index="down", columns="across", values="value").loc[rows.down.unique(), rows.across.unique()]


def _draw_map(
    axes: Any, shades: pd.DataFrame, words: pd.DataFrame, swept: list[str], size: float = 6, **colours: Any
) -> None:
    axes.imshow(shades.to_numpy(float), aspect="auto", interpolation="none", **colours)
    axes.grid(False)
    for axis, labels in ((axes.xaxis, shades.columns), (axes.yaxis, shades.index)):
        stride = -(-len(labels) // _MOST_LABELS)
        axis.set_ticks(range(0, len(labels), stride), labels[::stride])
    for (row, column), text in np.ndenumerate(words.to_numpy()):
        if text and isinstance(text, str):
            is_dark = np.dot(to_rgb(colours["cmap"](colours["norm"](shades.iat[row, column]))), (0.3, 0.6, 0.1)) < 0.5
            axes.text(column, row, text, ha="center", va="center", size=size, color="white" if is_dark else INK)
    axes.set(xlabel=literal(swept[-1], 36), ylabel=literal(", ".join(swept[:-1]), 24))


def _left(rows: pd.DataFrame) -> float:
    return 0.3 + 0.06 * min(rows.down.str.len().max(), 16)


def _broken(spec: str, marks: str, room: int) -> str:
    """A name in full and its marks, on two lines at most; or the marks alone if the cell is too small for that."""
    for ends, spare in ((":,", len(marks) + 2), (":,=-", 0)):  # between options, if that will do
        lines = [""]
        for part in re.findall(f"[^{ends}]+[{ends}]?", spec):
            lines[-1:] = [lines[-1] + part] if len(lines[-1] + part) <= room - spare else [lines[-1], part]
        if max(map(len, lines)) <= room and len(lines) <= 2:
            return " ".join(["\n".join(map(literal, lines)), marks]).strip()
    return marks


def _marks(own: pd.DataFrame, pick: str | None, has_floor: bool) -> str:
    """Of one point's cell."""
    row = own[own["filter"] == pick]
    if not has_floor:
        return _UNPROVED * bool(own.excess.isna().all())
    return ROUGH_MARK * bool(row.floor_rough.any()) + _UNPROVED * (not len(proved_near(own)))


def _picks(rows: pd.DataFrame, swept: list[str], look: Look) -> Drawn:
    points = rows.groupby("point_label", sort=False)
    picks = {label: cheapest_near_best(own) for label, own in points}
    counts = Counter(filter(None, picks.values()))
    specs, chosen = list(counts), rows.point_label.map(picks)
    has_floor = bool(rows.floor_ratio.notna().any())
    has_optimum = has_floor or bool(rows.excess.notna().any())
    goal = "optimum" if has_optimum else "best in the study"
    legend = {look.label(spec): {"color": look.colour(spec), "linewidth": 6} for spec in specs}
    title = f"{rows.case.iloc[0]}: the cheapest filter {'proved ' * has_floor}within {NEAR:.0%} of the {goal}"
    height = min(0.1 + 0.36 * rows.down.nunique(), 4)
    figure, [axes] = look.panels(literal(title, 110), 1, 1, legend, height, _left(rows))
    room = int((look.width - 0.8) / rows.across.nunique() / _NAME_LETTER) * (rows.down.nunique() <= 12)
    marks = {label: _marks(own, picks[label], has_floor) * has_optimum for label, own in points}
    words = [_broken(picks[label] or "", marks[label], room) for label in rows.point_label]
    colours = ListedColormap([look.colour(spec) for spec in specs] or ["white"])
    shades = _grid(rows, chosen.map({spec: at for at, spec in enumerate(specs)}))
    scale = Normalize(-0.5, colours.N - 0.5)
    _draw_map(axes, shades, _grid(rows, words), swept, _NAME_SIZE, cmap=colours, norm=scale)
    reason = "none is proved so near" if has_floor else "the reference has not converged"
    meanings = {_UNPROVED: f"within {NEAR:.0%} of the best there, since {reason}", ROUGH_MARK: "rough"}
    axes.set_title(";   ".join(f"{mark} {text}" for mark, text in meanings.items() if mark in "".join(marks.values())))
    listed = ", ".join(f"{spec} at {count}" for spec, count in counts.most_common(4))
    return Drawn(figure, f"Of {len(picks)} points, the pick is {listed or 'no filter at any'}.")


def _takeaway(rows: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    counts = pd.crosstab(rows["filter"], rows.verdict).loc[rows["filter"].unique()]
    counts = counts.reindex(columns=["better", "undecided", "worse", "unreliable"], fill_value=0)
    best, own = (counts.better - counts.worse - counts.unreliable).idxmax(), rows.groupby("filter").mse_ratio
    counts["MSE ratio"] = own.agg(lambda ratios: span(ratios.dropna().tolist(), ".3g") if ratios.notna().any() else "")
    sentence = (
        f"{best} does best against {rows.baseline.iloc[0]}: better at {counts.better[best]} of "
        f"{rows.point_label.nunique()} points, and worse at {counts.worse[best]}."
    )
    return sentence, counts.reset_index()


def _curves(rows: pd.DataFrame, swept: list[str], look: Look) -> Drawn:
    legend = look.lines(rows["filter"].unique(), rows.groupby("filter").diverged.sum().to_dict())
    title = literal(f"{rows.case.iloc[0]}: error and coverage against {swept[0]}", 110)
    figure, (errors, coverage) = look.panels(title, 2, 2, legend, 1.7)
    coverage.axhline(95, color=INK, linewidth=0.8)
    for spec, own in rows.sort_values("x").groupby("filter"):
        errors.fill_between(
            own.x, own.mse_ratio_low, own.mse_ratio_high, color=look.colour(spec), alpha=0.2, linewidth=0
        )
        look.curve(errors, spec, own.x, own.mse_ratio)
        look.curve(coverage, spec, own.x, 100 * own.coverage95)
    log_axis(errors, "y", rows.mse_ratio)
    errors.set(title="Mean squared error, with 95% bands", ylabel=literal(f"ratio to {rows.baseline.iloc[0]}", 26))
    coverage.set(title="Coverage of the 95% interval", ylabel="%")
    for axes in (errors, coverage):
        axes.set_xlabel(literal(swept[0], 36))
        if rows.x.min() > 0 and rows.x.median() < rows.x.max() / 3:
            log_axis(axes, "x", rows.x)
    return Drawn(figure, *_takeaway(rows[rows.verdict != "baseline"]))


def _shade(ratio: Any) -> Any:
    """Stretched near 1, where a difference of a few percent is often the whole story."""
    return np.arcsinh(np.log(ratio) / 0.05)


def _cell_text(row: Any, has_room: bool) -> str:
    mark = "!" * bool(row.diverged)
    if not has_room or np.isnan(row.mse_ratio):
        return mark
    number = (
        f"{row.mse_ratio:.2f}"
        if 0.1 <= row.mse_ratio < 10
        else f"{row.mse_ratio:.1g}"
        if not 1 < row.mse_ratio < 1e3
        else f"{row.mse_ratio:.0f}"
    )
    return (number if row.verdict in ("better", "worse") else f"({number})") + mark


def _heat_maps(rows: pd.DataFrame, swept: list[str], look: Look) -> Drawn:
    rows = rows[rows.verdict != "baseline"]
    specs = sorted(rows["filter"].unique(), key=look.order)
    has_room = rows.across.nunique() <= _MOST_WRITTEN and rows.down.nunique() <= 2 * _MOST_WRITTEN
    colours, scale = sns.color_palette("vlag", as_cmap=True), Normalize(*_shade(np.array(_TICKS)[[0, -1]]))
    legend = {f"{tick:g}": {"color": colours(scale(_shade(tick))), "linewidth": 6} for tick in _TICKS}
    title = f"{rows.case.iloc[0]}: MSE ratio to {rows.baseline.iloc[0]}; (undecided); ! some diverged, and are left out"
    across = 3 if rows.across.nunique() <= 5 and len(specs) > 4 else 2
    figure, panels = look.panels(
        literal(title, 110), len(specs), across, legend, min(0.2 + 0.16 * rows.down.nunique(), 2), _left(rows)
    )
    for axes, spec in zip(panels, specs, strict=True):
        own = rows[rows["filter"] == spec]
        words = _grid(own, [_cell_text(row, has_room) for row in own.itertuples()])
        _draw_map(axes, _grid(own, _shade(own.mse_ratio.fillna(_TICKS[-1]))), words, swept, cmap=colours, norm=scale)
        axes.set_title(look.label(spec, 90 // across))
    return Drawn(figure, *_takeaway(rows))
