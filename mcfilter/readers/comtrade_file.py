"""COMTRADE records (IEEE C37.111): a CFG with its DAT, or a CFF. The `comtrade` package decodes them."""

import math
import re
import struct
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfilter.errors import InputError
from mcfilter.notices import notify
from mcfilter.text import any_text
from mcfilter.toolchain import from_power_extra

_PART = re.compile(rb"(?im)^\W{0,3}--- *file type: *([a-z]+)[^\r\n]*?--- *\r?\n")
_REVISIONS = (1991, 1999, 2013)
_NO_STAMP = 2**32 - 1
_VALUE_BYTES = {"BINARY": 2, "BINARY32": 4, "FLOAT32": 4}
# The mark of a missing value in text data: C37.111-1991, 6.3.4, and C37.111-1999, 6.3. Since 2013 it is an empty field.
_TEXT_MARKS = {"1991": 999999, "1999": 99999}
_STRAY_MARKS = (999999, 99999, -32768)  # which instruments carry over from other revisions and from binary data


class Channel(NamedTuple):
    name: str
    unit: str
    values: NDArray[np.float64]
    phase: str = ""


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
    """With each analog value spelled as a float, or as NaN, so that the library finds none of its own marks."""
    width = 2 + layout.analog_count + layout.status_count
    lines = [line for line in text.replace("\x1a", "").split("\n") if line.strip(", \t")]
    rows = [[cell.strip() for cell in line.split(",")] for line in lines]
    for number, cells in enumerate(rows, 1):
        if len(cells) < width or any(cells[width:]):
            raise InputError(f"sample {number} of its data has {len(cells)} fields, and its channels need {width}")
    for place, channel in enumerate(layout.analog_channels, 2):
        values = np.array([float(cells[place] or "nan") for cells in rows])
        values[values == _TEXT_MARKS.get(layout.rev_year, math.nan)] = np.nan
        is_stray = np.isin(values, _STRAY_MARKS) & ((values < channel.cmin - 1) | (values > channel.cmax + 1))
        if is_stray.any() and channel.cmin < channel.cmax:
            notify(
                "reading",
                f"channel {channel.name!r} holds {values[is_stray][0]:g}, outside its stated range, "
                "which is taken as a missing value",
            )
            values[is_stray] = np.nan
        for cells, value in zip(rows, values.tolist(), strict=True):
            cells[place] = repr(value)
    return [",".join(cells[:width]) for cells in rows]


def _with_float_marks_as_nan(content: bytes, size: int, channels: int) -> bytes:
    """FLOAT32 data mark a missing value by the most negative number. `size` is that of a sample, in bytes."""
    data = bytearray(content)
    if count := len(data) // size:
        values = np.ndarray((count, channels), "<f4", data, 8, (size, 4))
        values[values == np.finfo(np.float32).min] = np.nan
    return bytes(data)


def _with_standard_revision(line: str) -> str:
    """Another year is read as the nearest revision. The library would take 1991, and skip the time multiplier."""
    *names, year = line.split(",")
    if len(names) != 2:
        return line
    stated = int(digits[0]) if (digits := re.search(r"\d{4}", year)) else _REVISIONS[bool(year.strip())]
    return ",".join([*names, str(min(_REVISIONS, key=lambda revision: abs(revision - stated)))])


def _decoded(path: Path, encoding: str | None) -> tuple[Any, NDArray[np.float64]]:
    """The library's record, and each sample's time stamp as it is written, or NaN."""
    comtrade, (configuration, content) = from_power_extra("comtrade", "a COMTRADE record"), _parts(path)
    lines, layout = any_text(configuration, encoding).strip().split("\n"), comtrade.Cfg(ignore_warnings=True)
    lines[0] = _with_standard_revision(lines[0])
    layout.read("\n".join([*lines, ""]))
    data: bytes | list[str] = content
    if (kind := layout.ft.upper()) in _VALUE_BYTES:
        size = 8 + layout.analog_count * _VALUE_BYTES[kind] + 2 * math.ceil(layout.status_count / 16)
        stamps = np.ndarray((len(content) - 4) // size + 1, "<u4", content + bytes(8), 4, (size,))[
            : len(content) // size
        ]
        if kind == "FLOAT32":
            data = _with_float_marks_as_nan(content, size, layout.analog_count)
    else:
        data = _rows_of_text(any_text(content, None), layout)
        stamps = np.array([float(row.split(",")[1] or _NO_STAMP) for row in data])
    # The library would fill a short file up with zeros, and cut a long one short.
    rate, stated = layout.sample_rates[-1]
    if len(stamps) == stated + 1:
        notify("reading", f"it states {stated:,} samples and holds one more, as if counted from 0; all are read")
        lines[3 + layout.analog_count + layout.status_count + len(layout.sample_rates)] = f"{rate},{len(stamps)}"
    elif len(stamps) != stated:
        raise InputError(
            f"its data hold {len(stamps):,} samples, but it states {stated:,}; one of the two is truncated"
        )
    record = comtrade.Comtrade(ignore_warnings=True, use_numpy_arrays=True, use_double_precision=True)
    record.read("\n".join([*lines, ""]), data)
    return record, np.where(stamps == _NO_STAMP, np.nan, stamps)


def _times(by_rate: NDArray[np.float64], stamped: NDArray[np.float64]) -> NDArray[np.float64]:
    """The stated rate is the more exact, but only the stamps show a gap. Stamps that are all alike are unused."""
    by_rate = by_rate - min(by_rate[0], 0.0) if by_rate[0] != stamped[0] else by_rate  # where samples count from 0
    periods, steps = np.diff(by_rate), np.diff(stamped)
    if np.isnan(stamped).any() or not steps.any():
        return by_rate
    is_apart = abs(np.cumsum(steps - periods)) > np.maximum(
        periods / 2, 1.5 * abs(steps)[steps != 0].min() * (steps == 0).any()
    )
    if not is_apart.any():
        return by_rate
    fault = f"its time stamps depart from the stated rate at sample {is_apart.argmax() + 2:,}"
    has_gaps = (steps > 0).all() and np.mean(abs(steps - periods) < periods / 2) >= 0.5
    notify("reading", f"{fault}; the {'stamps are' if has_gaps else 'rate is'} taken as right")
    return stamped if has_gaps else by_rate


def read_channels(path: Path, encoding: str | None) -> list[Channel]:
    """The time in seconds, then each analog channel on its primary side, then each status channel."""
    faults = (ValueError, IndexError, TypeError, OverflowError, struct.error)
    try:
        record, stamps = _decoded(path, encoding)
    except InputError:
        raise
    except (*faults, from_power_extra("comtrade", "a COMTRADE record").ComtradeError) as error:
        raise InputError(f"it is not a readable COMTRADE record ({error})") from None
    times = _times(np.asarray(record.time), stamps * record.cfg.time_base * record.cfg.timemult)
    channels, period = [Channel("time", "s", times)], np.ptp(record.time) / len(record.time)
    for about, values in zip(record.cfg.analog_channels, record.analog, strict=True):
        if about.pors.upper() == "S" and about.primary > 0 < about.secondary != about.primary:
            values = values * about.primary / about.secondary
        if abs(about.skew) * 1e-6 > 0.1 * period:
            notify("reading", f"channel {about.name!r} has a skew of {about.skew:g} us, which is ignored")
        if record.cfg.rev_year == "1991" and record.cfg.ft.upper() == "BINARY" and np.isnan(values).any():
            notify(
                "reading",
                f"channel {about.name!r} holds FFFF, which marks a missing value in the 1991 revision and is read as "
                "that, though it may be a count of -1",
            )
        channels.append(Channel(about.name, about.uu, values, about.ph))
    statuses = zip(record.status_channel_ids, record.status, strict=True)
    return channels + [Channel(name, "", values.astype(float)) for name, values in statuses]
