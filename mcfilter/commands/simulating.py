"""`simulate`."""

from pathlib import Path

from mcfilter.errors import InputError
from mcfilter.exchange import writing
from mcfilter.exchange.simulating import Simulator
from mcfilter.recordings.output import check_destination, write_frame
from mcfilter.recordings.simulating import simulate_recording
from mcfilter.study.overrides import parse_assignments, with_shortcuts


def simulate(
    study: str,
    out: Path,
    assignments: list[str],
    case: str | None,
    seed: int | None,
    realization: int | None,
    count: int | None,
) -> None:
    overrides = with_shortcuts(parse_assignments(assignments), seed=seed, realizations=count)
    if count is None and out.suffix.lower() not in writing.ARRAY_FILES:
        check_destination(out)
        write_frame(simulate_recording(study, overrides=overrides, case=case, realization=realization or 0), out)
    elif realization is not None:
        raise InputError(
            "--realization picks one recording, as .csv or .parquet; arrays hold the first -n realizations"
        )
    else:
        writing.check_destination(out)
        writing.write_simulation(Simulator.of(study, overrides, case), out)
    print(out)
