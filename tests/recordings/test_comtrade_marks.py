"""Each revision and format of COMTRADE has its own mark for a missing value."""

import struct
import warnings

import numpy as np
import pytest

from mcfilter.readers.comtrade_file import read_channels

LEAST_FLOAT = float(np.finfo(np.float32).min)


@pytest.mark.parametrize(
    ("year", "kind", "limit", "middle", "due", "is_warned_of"),
    [
        (1991, "ASCII", 200000, 999999, np.nan, False),
        (1991, "ASCII", 200000, 99999, 99999, False),
        (1999, "ASCII", 200000, 99999, np.nan, False),
        (1999, "ASCII", 200000, "", np.nan, False),
        (2013, "ASCII", 200000, 99999, 99999, False),
        (2013, "ASCII", 200000, "", np.nan, False),
        (2013, "ASCII", 32767, 99999, np.nan, True),
        (2013, "ASCII", 32767, -32768, -32768, False),
        (2013, "FLOAT32", 200000, LEAST_FLOAT, np.nan, False),
        (2013, "FLOAT32", 200000, 99999, 99999, False),
        (1991, "BINARY", 32767, -1, np.nan, True),
        (1999, "BINARY", 32767, -1, -1, False),
    ],
)
def test_a_mark_is_missing_only_in_its_own_revision(tmp_path, year, kind, limit, middle, due, is_warned_of):
    start = "01/01/2024,00:00:00.000000"
    lines = ["a,b", "1,1A,0D", f"1,v,,,,2,1,0,{-limit},{limit}", "50", "1", "1,3", start, start, kind]
    if year > 1991:
        lines[0] += f",{year}"
        lines[2] += ",1,1,P"
        lines += ["1", "0,0", "0,0"]
    (tmp_path / "event.cfg").write_text("\n".join(lines))
    rows = [(at + 1, at * 10**6, value) for at, value in enumerate([3, middle, 7])]
    if kind == "ASCII":
        data = "".join("{},{},{}\n".format(*row) for row in rows).encode()
    else:
        data = b"".join(struct.pack("<IIf" if kind == "FLOAT32" else "<IIh", *row) for row in rows)
    (tmp_path / "event.dat").write_bytes(data)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        _, channel = read_channels(tmp_path / "event.cfg", None)
    np.testing.assert_array_equal(channel.values, [7, 2 * due + 1, 15])
    assert bool(caught) == is_warned_of
