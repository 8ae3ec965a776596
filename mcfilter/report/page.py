"""report.html, which holds its own figures, and figures/ beside it."""

import base64
import re
from collections.abc import Callable, Iterator
from importlib import resources
from pathlib import Path

import jinja2
import tomli_w

from mcfilter.errors import InputError
from mcfilter.files import write_atomically
from mcfilter.report import dots, maxima, over_time, sweeps, tradeoffs
from mcfilter.report.listing import comparison_rows, summary_rows
from mcfilter.report.style import Drawn, Palette, png, themed
from mcfilter.report.verdict import cautions, verdict
from mcfilter.report.view import MAX_DETAILED_POINTS, View
from mcfilter.tables.folder import FIGURES, REPORT, remove_figures
from mcfilter.tables.results import Tables

_MAX_TABLE_ROWS = 2000
# A section is left out when it draws nothing.
_SECTIONS: dict[str, Callable[[View, Palette], Iterator[Drawn]]] = {
    "Over the sweep": sweeps.heat_maps,
    "The exact SDE and its embedding": over_time.embedding,
    "Estimates and errors": over_time.tracking,
    "Conditional variance": over_time.variances,
    "Paired ratios": dots.ratios,
    "Coverage": dots.coverage,
    "Published maximum errors": maxima.maxima,
    "Consistency": over_time.consistency,
    "Distance from the optimum": dots.excess,
    "Carleman order": tradeoffs.orders,
    "Cost": tradeoffs.costs,
    "Pole slips": dots.slips,
}


def write_report(results: Tables, folder: Path) -> Path:
    view = View(results)
    palette = Palette(view.filters)
    images: dict[str, bytes] = {}
    sections: dict[str, list[dict[str, str]]] = {}
    with themed():
        for title, draw in _SECTIONS.items():
            for name, figure, caption in draw(view, palette):
                file_name = f"{len(images) + 1:02}-{re.sub(r'[^A-Za-z0-9_]+', '-', name)[:60].strip('-')}.png"
                images[file_name] = png(figure)
                encoded = base64.b64encode(images[file_name]).decode()
                sections.setdefault(title, []).append({"name": name, "image": encoded, "caption": caption})
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    page = environment.from_string((resources.files("mcfilter.report") / "page.html").read_text("utf-8")).render(
        metadata=results.metadata,
        verdict=verdict(view),
        cautions=cautions(view),
        family=int(view.comparisons.p_value.notna().sum()),
        is_partial=len(view.detailed) < view.summary.point_label.nunique(),
        most_cases=MAX_DETAILED_POINTS,
        sections=sections,
        tables={"Paired comparisons": comparison_rows(view), "Summary": summary_rows(view)},
        most_rows=_MAX_TABLE_ROWS,
        study=tomli_w.dumps(results.metadata["study"]),
    )
    try:
        (folder / FIGURES).mkdir(exist_ok=True)
        remove_figures(folder)
        for file_name, image in images.items():
            write_atomically(folder / FIGURES / file_name, image)
        write_atomically(folder / REPORT, page.encode())
    except OSError as error:
        raise InputError(f"cannot write the report to {folder}: {error.strerror}") from None
    return folder / REPORT
