"""The columns of a DataFrame or a Series, with its index where that may be the time."""

import pandas as pd
import pyarrow as pa

from mcfilter.readers.cells import is_numeral, looks_like_data, trimmed
from mcfilter.readers.header import is_time_name
from mcfilter.readers.sources import cell_text
from mcfilter.readers.units import split_unit

_KINDS_OF_TIME = ("period", "date", "datetime", "datetime64", "timedelta", "timedelta64", "time")


def as_frame(recording: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """With a named index, or one of times, as its first columns."""
    frame = recording
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    if any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return frame.reset_index(allow_duplicates=True, drop=frame.index.name in frame.columns)
    has_time = any(
        is_time_name(split_unit(str(name))[0]) or _holds_times(pd.Index(series[:1])) for name, series in frame.items()
    )
    if has_time or frame.index.nlevels > 1:
        return frame
    if _holds_times(frame.index):
        return frame.rename_axis("time").reset_index()
    if frame.index.inferred_type == "floating":
        return frame.rename_axis("").reset_index(allow_duplicates=True)
    return frame


def _holds_times(index: pd.Index) -> bool:
    if index.inferred_type == "string" and len(index):
        return looks_like_data(str(index[0])) and not is_numeral(str(index[0]))
    return index.inferred_type in _KINDS_OF_TIME


def typed_cells(series: pd.Series) -> pa.Array:
    """Numbers, timestamps or durations where the column has such a type, and otherwise text.

    A period becomes the timestamp of its start, and a date that of its midnight.
    """
    try:
        if pd.api.types.infer_dtype(series) == "period":
            series = pd.Series(pd.PeriodIndex(series).to_timestamp())
        cells = pa.array(series, from_pandas=True)
        if isinstance(cells, pa.ChunkedArray):
            cells = cells.combine_chunks()
        if pa.types.is_date(cells.type):
            return cells.cast(pa.timestamp("ns"))
        kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_timestamp, pa.types.is_duration)
        if any(is_kind(cells.type) for is_kind in kinds):
            return cells
    except (pa.ArrowException, OverflowError, ValueError):
        pass
    return trimmed(pa.array(["" if pd.isna(value) is True else cell_text(value) for value in series], pa.string()))
