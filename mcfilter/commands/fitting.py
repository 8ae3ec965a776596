"""`fit`."""

from dataclasses import asdict
from pathlib import Path

import tomli_w

from mcfilter.commands.recordings import figure_of
from mcfilter.errors import InputError
from mcfilter.files import check_writable, write_atomically
from mcfilter.fitting import fits
from mcfilter.readers.options import Reading
from mcfilter.recordings.loading import conversion_note
from mcfilter.recordings.output import write_frame
from mcfilter.study.overrides import parse_assignments

_HEADER = "# Written by `mcfilter fit`, with the estimates in [parameters].\n"


def fit(
    study: str,
    recordings: list[Path],
    out: Path,
    assignments: list[str],
    reading: Reading,
    check: int | None,
    figure: bool,
    **options: object,
) -> None:
    if out.suffix.lower() != ".toml":
        raise InputError(f"--out is the fitted study, and must end in .toml, not {out.name!r}")
    if check is not None and check < 2:
        raise InputError(f"--check needs 2 recordings or more, not {check}")
    beside = {part: out.with_name(f"{out.stem}-{part}") for part in ("parameters.csv", "check.csv", "profiles.png")}
    for path in (out, *beside.values()):
        check_writable(path, study, *recordings)
    found = fits.fit(study, list(recordings), overrides=parse_assignments(assignments), **options, **asdict(reading))  # type: ignore[arg-type]
    if note := conversion_note(found._filtered[0].samples):
        print(note)
    print(found)
    write_frame(found.parameters, beside["parameters.csv"])
    write_atomically(out, (_HEADER + tomli_w.dumps(found.study._keys)).encode())
    print(f"Study: {out}\nEstimates: {beside['parameters.csv']}")
    if figure:
        from mcfilter.report.profiles import profile_figure  # Seaborn is slow to import

        write_atomically(out.with_suffix(".png"), figure_of(found._filtered[0]))
        profiles = profile_figure(found.profiles, found.parameters, found._maximum.is_rough)
        write_atomically(beside["profiles.png"], profiles)
        which = " (the first recording)" if len(recordings) > 1 else ""
        print(f"Figures: {out.with_suffix('.png')}{which}, {beside['profiles.png']}")
    if check:
        write_frame(table := found.check(check), beside["check.csv"])
        print(f"Fits of {check:,} recordings simulated from the fitted model, in {beside['check.csv']}:")
        shares = dict.fromkeys(("coverage", "coverage_se"), "{:.1%}".format)
        print(table.to_string(index=False, float_format="{:.4g}".format, formatters=shares))
