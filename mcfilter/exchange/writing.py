"""Simulated realizations as a .npz, .mat or Parquet file."""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mcfilter.errors import InputError
from mcfilter.exchange.simulating import Simulation, Simulator
from mcfilter.files import check_writable, replacing

ARRAY_FILES = (".npz", ".mat")
PANDAS_ATTRS = b"PANDAS_ATTRS"  # pandas reads this into `attrs`, and writes it back
_LARGEST_MATRIX = 2**31  # bytes, in MATLAB's format 5


def _table(block: Simulation) -> pa.Table:
    """A row for each realization and time."""
    columns = {"realization": np.repeat(block.realizations, len(block.times))}
    columns["time"] = np.tile(block.times, len(block.realizations))
    parts = {"truth": block.states, "observations": block.sensors, "inputs": block.input_names}
    for part, names in parts.items():
        columns |= {f"{part}.{name}": getattr(block, part)[..., at].ravel() for at, name in enumerate(names)}
    return pa.table(columns, metadata={PANDAS_ATTRS: json.dumps({"fingerprint": block.fingerprint})})


def _write_parquet(simulator: Simulator, path: Path) -> None:
    tables = map(_table, simulator.blocks())
    first = next(tables)
    with pq.ParquetWriter(path, first.schema, use_dictionary=["realization", "time"]) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def _write_arrays(data: Simulation, path: Path, is_matlab: bool) -> None:
    from scipy.io import savemat

    arrays = {
        name: np.array(own, object if is_matlab else str) if isinstance(own, list) else own
        for name, own in vars(data).items()
    }
    if is_matlab and max(data.truth.nbytes, data.observations.nbytes, data.inputs.nbytes) >= _LARGEST_MATRIX:
        raise InputError(
            "an array of a .mat file holds at most 2 GB; take fewer realizations, or write .npz or Parquet"
        )
    with path.open("wb") as file:
        savemat(file, arrays) if is_matlab else np.savez(file, **arrays)  # type: ignore[arg-type]


def check_destination(path: Path) -> None:
    if path.suffix.lower() not in (*ARRAY_FILES, ".parquet"):
        raise InputError(f"with -n, --out must end in .npz, .mat or .parquet, not {path.name!r}")
    check_writable(path)


def write_simulation(simulator: Simulator, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as temporary:
        if path.suffix.lower() in ARRAY_FILES:
            _write_arrays(simulator.whole(), temporary, path.suffix.lower() == ".mat")
        else:
            _write_parquet(simulator, temporary)
