"""COMTRADE records (IEEE C37.111): a CFG with its DAT, or a CFF. The `comtrade` package decodes them."""

import math
import re
import struct
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfilter.errors import InputError
from mcfilter.text import any_text
from mcfilter.toolchain import from_power_extra

_PART = re.compile(rb"(?im)^\W{0,3}--- *file type: *([a-z]+)[^\r\n]*?--- *\r?\n")
_VALUE_BYTES = {"BINARY": 2, "BINARY32": 4, "FLOAT32": 4}


class Channel(NamedTuple):
    name: str
    unit: str
    values: NDArray[np.float64]


def _beside(path: Path, suffix: str) -> Path | None:
    alike = (each for each in sorted(path.parent.iterdir()) if each.stem == path.stem)
    return next((each for each in alike if each.suffix.lower() == suffix), None)


def is_comtrade(path: Path) -> bool:
    return path.suffix.lower() in (".cfg", ".cff") or (path.suffix.lower() == ".dat" and bool(_beside(path, ".cfg")))


def _parts(path: Path) -> tuple[bytes, bytes]:
    if path.suffix.lower() != ".cff":
        configuration, data = _beside(path, ".cfg"), _beside(path, ".dat")
        if not (configuration and data):
            raise InputError(f"a COMTRADE record needs its data beside it, as {path.with_suffix('.dat').name}")
        return configuration.read_bytes(), data.read_bytes()
    content, parts = path.read_bytes(), {}
    while "DAT" not in parts and (mark := _PART.search(content)):
        kind, content = mark[1].decode().upper(), content[mark.end() :]
        following = None if kind == "DAT" else _PART.search(content)
        parts[kind] = content[: following.start() if following else None]
    if not {"CFG", "DAT"} <= set(parts):
        raise InputError("it is not a whole CFF file: it needs a CFG section and a DAT section")
    return parts["CFG"], parts["DAT"]


def _rows_of_text(text: str, layout: Any) -> list[str]:
    """Each revision has one spelling of a missing value, and instruments use them all."""
    missing, width = "" if layout.rev_year == "1991" else "99999", 2 + layout.analog_count + layout.status_count
    rows = [[cell.strip() for cell in line.split(",")] for line in text.replace("\x1a", "").split("\n") if line.strip()]
    for number, cells in enumerate(rows, 1):
        if len(cells) < width or any(cells[width:]):
            raise InputError(f"sample {number} of its data has {len(cells)} fields, and its channels need {width}")
        analog = slice(2, 2 + layout.analog_count)
        cells[analog] = [cell or missing for cell in cells[analog]]
    return [",".join(cells[:width]) for cells in rows]


def _decoded(path: Path, encoding: str | None) -> Any:
    comtrade, (configuration, content) = from_power_extra("comtrade", "a COMTRADE record"), _parts(path)
    text, layout = any_text(configuration, encoding).strip() + "\n", comtrade.Cfg(ignore_warnings=True)
    layout.read(text)
    data: Any = content
    if (kind := layout.ft.upper()) in _VALUE_BYTES:
        count = len(content) // (8 + layout.analog_count * _VALUE_BYTES[kind] + 2 * math.ceil(layout.status_count / 16))
    else:
        data = _rows_of_text(any_text(content, None), layout)
        count = len(data)
    # The library would fill a short file up with zeros, and cut a long one short.
    if count != (stated := layout.sample_rates[-1][1]):
        raise InputError(f"its data hold {count:,} samples, but it states {stated:,}; one of the two is truncated")
    record = comtrade.Comtrade(ignore_warnings=True, use_numpy_arrays=True, use_double_precision=True)
    record.read(text, data)
    return record


def read_channels(path: Path, encoding: str | None) -> list[Channel]:
    """The time in seconds, then each analog channel on its primary side, then each status channel."""
    faults = (ValueError, IndexError, TypeError, OverflowError, struct.error)
    try:
        record = _decoded(path, encoding)
    except InputError:
        raise
    except (*faults, from_power_extra("comtrade", "a COMTRADE record").ComtradeError) as error:
        raise InputError(f"it is not a readable COMTRADE record ({error})") from None
    channels, period = [Channel("time", "s", record.time)], np.ptp(record.time) / len(record.time)
    for about, values in zip(record.cfg.analog_channels, record.analog, strict=True):
        if about.pors.upper() == "S" and about.primary > 0 < about.secondary != about.primary:
            values = values * about.primary / about.secondary
        if abs(about.skew) * 1e-6 > 0.1 * period:
            warnings.warn(f"channel {about.name!r} has a skew of {about.skew:g} us, which is ignored", stacklevel=2)
        channels.append(Channel(about.name, about.uu, values))
    statuses = zip(record.status_channel_ids, record.status, strict=True)
    return channels + [Channel(name, "", values.astype(float)) for name, values in statuses]
