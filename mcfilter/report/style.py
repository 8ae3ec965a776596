"""One look for every figure, and one colour, dash and marker for each filter."""

import io
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from mcfilter.tables.folder import FIGURE_MARK

INK, GREY = "#1a1a1a", "#8c8c8c"
# Okabe and Ito's colours without the faint yellow, and then Tol's muted set. Both are safe for colour-blind readers.
_COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"),
    *("#332288", "#882255", "#999933", "#44AA99", "#AA4499", "#117733", "#CC6677", "#DDCC77", "#88CCEE", "#555555"),
)
_DASHES = ((), (5, 2), (1, 1.5), (6, 1.5, 1, 1.5), (3, 3))
_MARKERS = "os^DvPX"
_MARKS_ON_A_CURVE = 7
_WIDTH = 12  # inches
# Matplotlib's settings are global, so reports take turns.
_lock = threading.RLock()


class Drawn(NamedTuple):
    name: str
    figure: Figure
    caption: str


def literal(text: object) -> str:
    """A user's words, kept from being read as mathematics and from crowding out the plot."""
    text = str(text)
    return (text if len(text) <= 70 else text[:67] + "...").replace("$", r"\$")


@contextmanager
def themed() -> Iterator[None]:
    settings = {
        **sns.axes_style("whitegrid"),
        **sns.plotting_context("notebook", font_scale=0.8),
        "grid.color": "#e6e6e6",
    }
    with _lock, mpl.rc_context(settings), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        mpl.rcParams.update({"font.family": "DejaVu Sans", "text.usetex": False, "axes.formatter.useoffset": False})
        yield


def panels(rows: int, columns: int, title: str, height: float = 2.5, **shared: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(_WIDTH, min(rows * height + 1.1, 160)), dpi=100, layout="constrained")
    FigureCanvasAgg(figure)
    figure.suptitle(title, x=0.005, ha="left", fontweight="bold")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    FigureCanvasAgg(figure).print_png(buffer, metadata={"Software": FIGURE_MARK})  # savefig would draw it twice
    return buffer.getvalue()


def log_axis(axes: Axes, which: str, values: Any = None) -> None:
    """A logarithmic axis with plain numbers; with `values`, only if those span a wide range."""
    if values is not None:
        values = np.asarray(values, float)
        values = values[np.isfinite(values) & (values > 0)]
        if not len(values) or values.max() < 4 * values.min():
            getattr(axes, f"{which}axis").set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
            return
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,), numticks=7))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


class Palette:
    def __init__(self, filters: Sequence[str]) -> None:
        self._index = {spec: index for index, spec in enumerate(filters)}

    def colour(self, spec: str) -> str:
        return _COLOURS[self._index[spec] % len(_COLOURS)]

    def dot(self, spec: str) -> dict[str, Any]:
        return {"color": self.colour(spec), "marker": _MARKERS[self._index[spec] % len(_MARKERS)], "markersize": 5}

    def line(self, spec: str) -> dict[str, Any]:
        dashes = _DASHES[self._index[spec] % len(_DASHES)]
        return self.dot(spec) | {"linestyle": (0, dashes) if dashes else "-", "linewidth": 1.3}

    def curve(self, axes: Axes, spec: str, x: Any, y: Any) -> None:
        """Each filter's markers fall at its own places, so curves that coincide still show."""
        spacing = max(1, len(x) // _MARKS_ON_A_CURVE)
        first = self._index[spec] * spacing // len(self._index)
        axes.plot(x, drawable(y), markevery=(first, spacing), **self.line(spec))

    def legend(self, figure: Figure, filters: Iterable[str], lost: Any = None, **others: dict[str, Any]) -> None:
        """`lost` maps filters to their counts of diverged realizations; `others` are further lines, by label."""
        entries = [(label, Line2D([], [], **look)) for label, look in others.items()]
        for spec in filters:
            count = 0 if lost is None else lost[spec]
            entries.append((literal(spec) + f" ({count:,} diverged)" * bool(count), Line2D([], [], **self.line(spec))))
        columns = max(1, min(len(entries), int(figure.get_figwidth() * 12.5) // (10 + max(len(e[0]) for e in entries))))
        legend = figure.legend(
            [line for _, line in entries],
            [" " + label for label, _ in entries],  # Matplotlib would hide a label that begins with an underscore
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            handlelength=3,
        )
        figure.set_figheight(figure.get_figheight() + 0.2 * (len(legend.texts) - 1) // columns)


def drawable(values: Any) -> Any:
    """Without the huge numbers of a diverging filter, which would overflow the axis."""
    values = np.asarray(values, float)
    return np.where(np.abs(values) < 1e100, values, np.nan)


def limit_to(axes: Axes, reference: Any, margin: float) -> None:
    """Keep one runaway curve from flattening the rest: show at most so many of the reference's ranges around it."""
    values = drawable(reference)
    if np.isfinite(values).any() and (reach := margin * (np.nanmax(values) - np.nanmin(values))) > 0:
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, np.nanmin(values) - reach), min(high, np.nanmax(values) + reach))
