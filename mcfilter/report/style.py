"""One look for every figure, and one colour, dash and marker for each filter."""

import io
import threading
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from mcfilter.report.colours import colour
from mcfilter.tables.folder import FIGURE_MARK

INK, GREY = "#1a1a1a", "#8c8c8c"
PAGE_WIDTH, COLUMN_WIDTH = 7.16, 3.5  # inches: two columns of a journal, and one
TALLEST_FIGURE = 8.5  # inches, which leaves a page room for the caption
_LOWEST_PANEL = 0.6  # inches
LETTER = 0.058  # the mean width of a letter, in inches

_DASHES = ((), (5, 2), (1, 1.5), (6, 1.5, 1, 1.5), (3, 3))
_MARKERS = "os^DvPX"
_MARKS_ON_A_CURVE = 7
_ABOVE, _BELOW, _RIGHT, _LINE = 0.2, 0.38, 0.12, 0.16  # inches, around a panel and for a line of text
_SETTINGS = {
    **dict.fromkeys(("font.size", "axes.labelsize", "axes.titlesize"), 7.5),
    **dict.fromkeys(("xtick.labelsize", "ytick.labelsize", "legend.fontsize"), 7),
    **dict.fromkeys(("axes.spines.top", "axes.spines.right", "text.usetex", "axes.formatter.useoffset"), False),
    **{"font.family": "DejaVu Sans", "grid.color": "#e9e9e9", "grid.linewidth": 0.6, "axes.linewidth": 0.7},
    **{"axes.titley": 1.0, "axes.titlepad": 3, "axes.titlelocation": "left", "axes.formatter.limits": (-4, 5)},
    **{"xtick.major.pad": 0, "ytick.major.pad": 0, "axes.labelpad": 2},
    **{"pdf.fonttype": 42, "svg.fonttype": "path", "svg.hashsalt": FIGURE_MARK},
}
# Matplotlib's settings are global, so reports take turns.
_lock = threading.RLock()

Lines = Mapping[str, dict[str, Any]]  # the look of each entry of a legend


class Drawn(NamedTuple):
    figure: Figure
    takeaway: str
    numbers: pd.DataFrame | None = None


class Plan(NamedTuple):
    """A figure that is not drawn yet. It belongs to one case or state, or with None to all."""

    name: str
    section: str
    draw: Callable[["Look"], Drawn]
    case: str | None = None
    state: str | None = None


class _Shown(Figure):
    def _repr_png_(self) -> bytes:
        with themed():
            return saved(self, "png")


def literal(text: object, most: int = 60) -> str:
    """A user's words, kept from being read as mathematics and from crowding out the plot."""
    text = str(text)
    return (text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}").replace("$", r"\$")


@contextmanager
def themed() -> Iterator[None]:
    settings: Any = {**sns.axes_style("whitegrid"), **sns.plotting_context("paper"), **_SETTINGS}
    with _lock, mpl.rc_context(settings), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph .* missing|Data has no positive|Attempt")
        yield


def saved(figure: Figure, kind: str, dpi: int = 150) -> bytes:
    buffer = io.BytesIO()
    if kind == "png":
        figure.set_dpi(dpi)
        FigureCanvasAgg(figure).print_png(buffer, metadata={"Software": FIGURE_MARK})  # savefig would draw it twice
    else:
        metadata = {"Creator": FIGURE_MARK, "CreationDate" if kind == "pdf" else "Date": None}
        figure.savefig(buffer, format=kind, metadata=metadata, dpi=dpi)
    return buffer.getvalue()


class Look:
    def __init__(self, filters: Sequence[str] = (), smoothers: Collection[str] = (), width: float = PAGE_WIDTH) -> None:
        self._index, self._smoothers, self.width = {spec: at for at, spec in enumerate(filters)}, smoothers, width

    def order(self, spec: str) -> int:
        return self._index[spec]

    def colour(self, spec: str) -> str:
        return colour(self._index[spec])

    def label(self, spec: str, most: int = 52) -> str:
        return literal(spec, most) + " (sees the future)" * (spec in self._smoothers)

    def dot(self, spec: str) -> dict[str, Any]:
        return {"color": self.colour(spec), "marker": _MARKERS[self._index[spec] % len(_MARKERS)], "markersize": 3.5}

    def line(self, spec: str) -> dict[str, Any]:
        dashes = _DASHES[self._index[spec] % len(_DASHES)]
        return self.dot(spec) | {"linestyle": (0, dashes) if dashes else "-", "linewidth": 0.9}

    def curve(self, axes: Axes, spec: str, x: Any, y: Any) -> None:
        """Each filter's markers fall at its own places, so curves that coincide still show."""
        spacing = max(1, len(x) // _MARKS_ON_A_CURVE)
        first = self._index[spec] * spacing // len(self._index)
        axes.plot(np.asarray(x), drawable(y), markevery=(first, spacing), **self.line(spec))

    def lines(
        self, filters: Iterable[str], diverged: Mapping[str, int] | None = None, notes: Mapping[str, str] | None = None
    ) -> dict[str, dict[str, Any]]:
        """A legend's entries. Each names its filter, with how often it diverged and any note on it."""
        entries = {}
        for spec in filters:
            remarks = []
            if diverged and diverged.get(spec):
                remarks.append(f"{diverged[spec]:,} diverged")
            if notes and spec in notes:
                remarks.append(notes[spec])
            suffix = f" ({'; '.join(remarks)})" if remarks else ""
            most = 52
            if self.width < PAGE_WIDTH:
                most = max(16, most - len(suffix))
            entries[self.label(spec, most) + suffix] = self.line(spec)
        return entries

    def panels(
        self,
        title: str,
        count: int,
        across: int,
        legend: Lines,
        height: float = 1.3,
        left: float = 0.68,
        right: float = 0,
        *,
        narrow_across: int = 1,
        fits_a_page: bool = False,
    ) -> tuple[Figure, list[Axes]]:
        """Laid out by arithmetic, since Matplotlib's own layout would take longer than the drawing.

        In one column of a journal there are `narrow_across` panels in a row, and the title is left to the caption.
        With `fits_a_page`, the panels are lower than `height` if the figure would be too tall for a journal's page.
        """
        is_narrow = self.width < PAGE_WIDTH
        across, head = (narrow_across, 0.02) if is_narrow else (min(across, count), 0.22)
        columns = max(1, min(len(legend), int(self.width / (0.5 + LETTER * max(map(len, legend), default=1)))))
        columns = -(-len(legend) // -(-len(legend) // columns)) if legend else 1  # no row is left nearly empty
        foot = _LINE * -(-len(legend) // columns) + 0.04
        rows = -(-count // across)
        if fits_a_page:
            height = min(height, max(_LOWEST_PANEL, (TALLEST_FIGURE - head - foot) / rows - _ABOVE - _BELOW))
        cell = _ABOVE + height + _BELOW
        whole, wide = head + cell * rows + foot, self.width / across
        figure, panels = _Shown(figsize=(self.width, whole), dpi=150), []
        FigureCanvasAgg(figure)
        for row, column in (divmod(at, across) for at in range(count)):
            corner = ((column * wide + left) / self.width, (whole - head - (row + 1) * cell + _BELOW) / whole)
            panels.append(figure.add_axes((*corner, (wide - left - right - _RIGHT) / self.width, height / whole)))
            for axis, ticks in ((panels[-1].xaxis, 5), (panels[-1].yaxis, 4)):
                axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
            panels[-1].yaxis.set_major_formatter("{x:.8g}")  # a common factor would be written over the title
        if not is_narrow:
            figure.text(0.005, 1 - 0.04 / whole, title, va="top", fontweight="bold", fontsize=8)
        if legend:
            handles = [Line2D([], [], **look) for look in legend.values()]
            labels = [" " + label for label in legend]  # Matplotlib would hide one that begins with an underscore
            spacing = {"handlelength": 2.6, "handletextpad": 0.3, "columnspacing": 1.2, "borderaxespad": 0}
            figure.legend(handles, labels, loc="lower center", ncols=columns, frameon=False, **spacing)
        return figure, panels


def log_axis(axes: Axes, which: str, values: Any = None) -> None:
    """A logarithmic axis with plain numbers; with `values`, only if those span a wide range."""
    if values is not None:
        values = np.asarray(values, float)
        values = values[np.isfinite(values) & (values > 0)]
        if not len(values) or values.max() < 4 * values.min():
            return
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 60 * low else (1,), numticks=6))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def drawable(values: Any) -> Any:
    """Without the huge numbers of a diverging filter, which would overflow the axis."""
    values = np.asarray(values, float)
    return np.where(np.abs(values) < 1e100, values, np.nan)


def limit_to(axes: Axes, reference: Any, margin: float) -> None:
    """Keep one runaway curve from flattening the rest: show at most so many of the reference's ranges around it."""
    values = drawable(reference)
    if np.isfinite(values).any() and (reach := margin * (np.nanmax(values) - np.nanmin(values))) > 0:
        lowest, highest = axes.dataLim.intervaly
        low, high = max(lowest, np.nanmin(values) - reach), min(highest, np.nanmax(values) + reach)
        axes.set_ylim(low - 0.04 * (high - low), high + 0.04 * (high - low))
