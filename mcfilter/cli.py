"""The command line. Each command imports its work only when it runs, so that --help is quick."""

import atexit
import gc
import os
import signal
import sys
import threading
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from mcfilter.commands.plugins import plugins_loaded
from mcfilter.commands.reading_flags import with_reading_flags
from mcfilter.errors import InputError, is_from_users_code
from mcfilter.readers.options import Reading
from mcfilter.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
_INTERRUPTED = 130
_GRACE_SECONDS = 0.8
_FORMATS = "A CSV, TSV, Parquet, workbook or COMTRADE file."

StudyName = Annotated[str, Argument(metavar="STUDY", help="A built-in name or a TOML file.")]
Filters = Annotated[list[str] | None, Option("--filter", metavar="SPEC", help="Use these filters; repeat for each.")]
Assignments = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a dotted key.")]
OneCase = Annotated[str | None, Option(metavar="NAME", help="The case to use; by default the first.")]
OutFile = Annotated[Path, Option(metavar="FILE", help="A .parquet or .csv file.")]
Folder = Annotated[Path, Argument(metavar="DIR", help="A result folder.")]
Uncompiled = Annotated[bool, Option("--uncompiled", help="Run the filters on plain arrays, for debugging.")]
Plugins = Annotated[list[Path] | None, Option("--plugin", metavar="FILE", help="Python that registers your filters.")]
NoFigure = Annotated[bool, Option("--no-figure", help="Draw no PNG beside FILE.")]
Seed = Annotated[int | None, Option(metavar="S", help="Seed of every random stream.")]


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"mcfilter {__version__}")
        raise typer.Exit


@app.callback()
def _root(_: Annotated[bool, Option("--version", callback=_print_version, help="Print the version.")] = False) -> None:
    """Monte Carlo benchmarks of nonlinear filters."""


@app.command()
def run(
    study: StudyName,
    out: Annotated[Path | None, Option(metavar="DIR", help="By default results/<name>.")] = None,
    realizations: Annotated[int | None, Option("-n", "--realizations", metavar="N", help="For each case.")] = None,
    seed: Seed = None,
    cases: Annotated[
        list[str] | None, Option("--case", metavar="NAME", help="Run only these; repeat for each.")
    ] = None,
    filters: Filters = None,
    assignments: Assignments = None,
    threads: Annotated[int | None, Option(metavar="N", help="By default, every core.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on Dask, at tcp://HOST:PORT.")] = None,
    no_report: Annotated[bool, Option("--no-report", help="Write the tables only.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace mcfilter's own files in DIR.")] = False,
    precision: Annotated[
        float | None, Option(metavar="SHARE", help="Add realizations until each MSE ratio is known so well, or to -n.")
    ] = None,
    optimum: Annotated[
        bool | None, Option("--optimum/--no-optimum", help="Prove how far each filter is from the optimum, at most.")
    ] = None,
    no_step_check: Annotated[bool, Option("--no-step-check", help="Do not try half the step first.")] = False,
    verbose: Annotated[bool, Option("--verbose", "-v", help="Print the full tables.")] = False,
    uncompiled: Uncompiled = False,
    plugins: Plugins = None,
    estimates: Annotated[
        list[str] | None, Option(metavar="NAME=FILE", help="Score another program's estimates too.")
    ] = None,
) -> None:
    """Run a study, or resume it, and write its tables and report."""
    from mcfilter.commands import studies

    chosen = {"realizations": realizations, "seed": seed, "cases": cases, "filters": filters or None}
    with plugins_loaded(plugins or []):
        studies.run(
            study,
            out,
            assignments or [],
            not no_report,
            verbose,
            precision=precision,
            optimum=optimum,
            step_check=not no_step_check,
            threads=threads,
            scheduler=scheduler,
            overwrite=overwrite,
            uncompiled=uncompiled,
            estimates=studies.named_files(estimates or []),
            **chosen,
        )


@app.command()
def report(
    folder: Folder,
    kind: Annotated[
        str | None, Option("--format", metavar="pdf|svg|png", help="Draw the figures for one column too.")
    ] = None,
) -> None:
    """Draw a result folder's report again, from its tables."""
    from mcfilter.commands import studies

    studies.report(folder, kind)


@app.command()
def table(
    folder: Folder,
    kind: Annotated[str, Option("--format", metavar="latex|markdown|csv", help="Of the table.")] = "markdown",
    case: Annotated[str | None, Option(metavar="NAME", help="Only this case.")] = None,
    state: Annotated[str | None, Option(metavar="NAME", help="One state, in place of all together.")] = None,
    absolute: Annotated[bool, Option("--absolute", help="Give each state's RMSE and MAE, in place of ratios.")] = False,
) -> None:
    """Print a result folder's leaderboard, for a paper."""
    from mcfilter.commands import studies

    studies.table(folder, kind, case, state, absolute)


@app.command("filter")
@with_reading_flags
def filter_recording(
    reading: Reading,
    study: StudyName,
    recording: Annotated[Path, Argument(metavar="RECORDING", help=_FORMATS)],
    out: OutFile,
    case: OneCase = None,
    filters: Filters = None,
    assignments: Assignments = None,
    forecast: Annotated[float | None, Option(metavar="DURATION", help="Go on for so long past the last row.")] = None,
    no_figure: NoFigure = False,
    uncompiled: Uncompiled = False,
    plugins: Plugins = None,
) -> None:
    """Estimate states and parameters from a recording."""
    from mcfilter.commands import recordings

    with plugins_loaded(plugins or []):
        recordings.filter_recording(
            study,
            recording,
            out,
            case,
            filters or None,
            assignments or [],
            not no_figure,
            reading,
            uncompiled,
            forecast,
        )


@app.command()
@with_reading_flags
def fit(
    reading: Reading,
    study: StudyName,
    recordings: Annotated[list[Path], Argument(metavar="RECORDING...", help=_FORMATS)],
    out: Annotated[Path, Option(metavar="FILE", help="The fitted study.")] = Path("fitted.toml"),
    free: Annotated[list[str] | None, Option(metavar="NAME", help="A parameter to fit; repeat for each.")] = None,
    positive: Annotated[list[str] | None, Option(metavar="NAME", help="One to fit that must stay above 0.")] = None,
    spec: Annotated[str | None, Option("--filter", metavar="SPEC", help="Whose likelihood; usually ekf's.")] = None,
    check: Annotated[int | None, Option(metavar="N", help="Refit so many recordings simulated from the fit.")] = None,
    starts: Annotated[int | None, Option(metavar="N", help="By default 4, or 2 for particles.")] = None,
    case: OneCase = None,
    assignments: Assignments = None,
    no_figure: NoFigure = False,
    uncompiled: Uncompiled = False,
    plugins: Plugins = None,
) -> None:
    """Fit a model's parameters to recordings, by maximum likelihood."""
    from mcfilter.commands import fitting

    options = {"free": free or [], "positive": positive or [], "filter": spec, "starts": starts, "case": case}
    with plugins_loaded(plugins or []):
        fitting.fit(
            study, recordings, out, assignments or [], reading, check, not no_figure, uncompiled=uncompiled, **options
        )


@app.command()
def simulate(
    study: StudyName,
    out: Annotated[Path, Option(metavar="FILE", help="A .csv or .parquet recording; with -n, .npz, .mat or .parquet.")],
    case: OneCase = None,
    realization: Annotated[int | None, Option(metavar="I", help="Which realization, from 0.")] = None,
    seed: Seed = None,
    assignments: Assignments = None,
    count: Annotated[
        int | None, Option("-n", "--realizations", metavar="N", help="Write so many, with truths.")
    ] = None,
) -> None:
    """Write one realization's observations as a recording, or many with their truths as arrays."""
    from mcfilter.commands import simulating

    simulating.simulate(study, out, assignments or [], case, seed, realization, count)


@app.command()
def grid(
    case: Annotated[Path, Argument(metavar="CASE", help="A PSS/E RAW or MATPOWER file.")],
    out: Annotated[Path, Option(metavar="STUDY.toml", help="The study to write.")],
    dynamics: Annotated[Path | None, Argument(metavar="[DYNAMICS]", help="A PSS/E DYR file.")] = None,
    fault: Annotated[int | None, Option(metavar="BUS", help="A three-phase fault there, from t = 1 s.")] = None,
    clear: Annotated[float | None, Option(metavar="SECONDS", help="How long it lasts; by default 0.1.")] = None,
    trip: Annotated[str | None, Option(metavar="BUS-BUS", help="The branch that opens as it clears.")] = None,
    frequency: Annotated[float | None, Option(metavar="HZ", help="By default the file's, or 60.")] = None,
) -> None:
    """Turn a grid case into a study of its machines."""
    from mcfilter.commands import grids

    grids.grid(case, dynamics, out, fault=fault, clear=clear, trip=trip, frequency=frequency)


@app.command()
def verify(
    names: Annotated[
        list[str] | None, Argument(metavar="[NAME]...", help="Benchmarks, their files, or `generated`.")
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", help="For the table and the page.")] = Path("results/verify"),
    data: Annotated[
        Path | None, Option(metavar="DIR", envvar="MCFILTER_REFERENCE_DATA", help="The outside recordings and cases.")
    ] = None,
    studies: Annotated[int, Option(metavar="N", min=1, help="How many studies `generated` draws.")] = 2000,
) -> None:
    """Run the standard benchmarks beside their published values; exit 1 if one disagrees."""
    from mcfilter.commands import verifying

    if not verifying.verify(names or [], out, data, studies):
        raise typer.Exit(1)


@app.command()
def cache(clear: Annotated[bool, Option("--clear", help="Delete all compiled code.")] = False) -> None:
    """Say where the compiled code is, and its size."""
    from mcfilter.commands import housekeeping

    housekeeping.cache(clear)


@app.command()
def lift(
    study: StudyName,
    order: Annotated[int, Option(metavar="N", help="The highest degree kept.")] = 3,
    latex: Annotated[bool, Option("--latex", help="Print LaTeX.")] = False,
) -> None:
    """Print the model's monomials and Carleman matrices."""
    from mcfilter.commands import catalogue

    catalogue.lift(study, order, latex)


@app.command("list")
def list_all() -> None:
    """List the built-in studies, models and filters."""
    from mcfilter.commands import catalogue

    catalogue.list_all()


@app.command()
def show(study: StudyName) -> None:
    """Print a study's TOML, to copy and edit."""
    from mcfilter.commands import catalogue

    catalogue.show(study)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _show_users_traceback(error: Exception) -> None:
    """From where our code called theirs."""
    import traceback

    shown = traceback.TracebackException.from_exception(error)
    ours = [at for at, frame in enumerate(shown.stack) if frame.name in ("estimated", "_call_with_frames_removed")]
    del shown.stack[: ours[0] + 1 if ours else 0]
    print(*shown.format(), sep="", end="", file=sys.stderr)


def _leave_now() -> None:
    os.write(2, b"\x1b[?25h" * os.isatty(2))  # the progress bar hides the cursor
    os._exit(_INTERRUPTED)


def _interrupt(*_: Any) -> None:
    """Compilers can swallow KeyboardInterrupt. Every file is safe against a sudden stop, so a timer makes sure."""
    os.write(2, b"\nInterrupted. The same command carries on from here.\n")
    timer = threading.Timer(_GRACE_SECONDS, _leave_now)
    timer.daemon = True
    timer.start()
    raise KeyboardInterrupt


def main() -> None:
    signal.signal(signal.SIGINT, _interrupt)
    gc.set_threshold(1_000_000)  # imports and figures make many objects and little garbage
    atexit.register(gc.freeze)  # or Python would take half a second to collect the libraries as it ends
    warnings.showwarning = _show_warning
    for stream in (sys.stdout, sys.stderr):
        # Windows would write a redirected stream in its code page, and a study file must be UTF-8.
        encoding = stream.encoding if stream.isatty() else "utf-8"
        stream.reconfigure(encoding=encoding, errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name="mcfilter")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except Exception as error:
        if is_from_users_code(error):
            _show_users_traceback(error)
            sys.exit(1)
        if isinstance(error, MemoryError):
            print("error: the memory ran out. Allow this process more, or ask for a smaller job.", file=sys.stderr)
            sys.exit(1)
        if not isinstance(error, OSError):
            raise
        print(f"error: {error}. Finished work is kept; once that is mended, run the same command.", file=sys.stderr)
        sys.exit(1)
    except KeyboardInterrupt:
        _leave_now()
