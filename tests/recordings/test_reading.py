import contextlib
import io
import warnings
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcfilter import InputError
from mcfilter.readers.options import Reading
from mcfilter.readers.reading import read_samples
from mcfilter.readers.signals import Signal

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TIMES = np.arange(12) * 0.25
VALUES = np.array([0.5, -1.25, np.nan, 2.0, 0.125, 1234.5, -0.75, 3.0, 1e-5, 0.0, 1.5, 2.5])
START = datetime(2024, 3, 25, 11, 59, 59)
STAMPS = [START + timedelta(seconds=time) for time in TIMES]


def text(header="time,y", times=TIMES, values=VALUES, delimiter=",", blank=""):
    rows = (
        f"{time}{delimiter}{blank if np.isnan(value) else value}\n" for time, value in zip(times, values, strict=True)
    )
    return header + "\n" + "".join(rows)


def dated(form):
    return text(times=[f'"{stamp.strftime(form)}"' for stamp in STAMPS])


def written(method, **options):
    getattr(pd.DataFrame({"time": TIMES, "y": VALUES}), method)(buffer := io.BytesIO(), **options)
    return buffer.getvalue()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("recordings") / "recording"

    def samples(content, observations=("y",), **flags):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_samples(path, Reading(**flags), list(map(Signal, observations)))

    return samples


SAME = {
    "clean": text(),
    "byte-order mark": text().encode("utf-8-sig"),
    "UTF-16": text(header="time\ty", delimiter="\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": text(header="Zeit,Größe").encode("cp1252"),
    "decimal commas": text(header="time;y", delimiter=";").replace(".", ","),
    "spaces": text(header="time  y", delimiter="  ", blank="NaN"),
    "titles": "Bench test 4, run 2\nOperator,nobody\nDate,2024-03-25\n\n" + text(),
    "units": text(header="time,y\nms,rad", times=TIMES * 1000),
    "titles and units": "Rig,north\n" + text(header="time,y\n[s],[V]"),
    "settings above": "gain,rate,seconds\n90,1,4\n" + text(),
    "settings of the data's width": "gain,rate\n90,1\n\n" + text(),
    "tall header": "Clock,Level\n" + text(header="t,y\ns,V"),
    "unnamed epoch": text(header=",y", times=1_700_000_000_123_456_789 + np.arange(12) * 250_000_000),
    "unnamed seconds": text(header=",y"),
    **{kind: (Path(__file__).parent / "workbooks" / f"sample.{kind}").read_bytes() for kind in ("xls", "xlsb", "ods")},
    "blank rows": text().replace("\n", "\n\n") + ",\n",
    "header case": text(header=" Time (s) , Y "),
    "NaN": text(blank="NaN"),
    "degrees in the header": text(header="t,y [deg]", values=np.degrees(VALUES)),
    "degrees in the units": text(header="t,y\ns,°", values=np.degrees(VALUES)).encode("cp1252"),
    "epoch seconds": text(header="clock,y", times=1_700_000_000 + TIMES),
    "epoch milliseconds": text(times=1_700_000_000_000 + np.arange(12) * 250),
    "epoch nanoseconds": text(times=1_700_000_000_123_456_789 + np.arange(12) * 250_000_000),
    "ISO": dated("%Y-%m-%dT%H:%M:%S.%f+02:00"),
    "day first": dated("%d.%m.%Y %H:%M:%S,%f"),
    "month first": dated("%m/%d/%Y %I:%M:%S.%f %p"),
    "month in words": dated("%b %d, %Y %H:%M:%S.%f"),
    "time of day": dated("%H:%M:%S.%f"),
    "pandas index": written("to_csv"),
    "Parquet": written("to_parquet"),
    "xlsx": written("to_excel", index=False, startrow=2, startcol=1),
}
SETTLED = {
    "--date-order": (dated("03/04/%Y %H:%M:%S.%f"), {"date_order": "dmy"}, "row 2"),
    "--sort": (text(times=TIMES[::-1], values=VALUES[::-1]), {"sort": True}, "row 3"),
    "--repeats": (text() + "2.75,9\n", {"repeats": "first"}, "row 14"),
    "--missing": (text(blank="ERR"), {"missing": "ERR"}, "row 4"),
    "--column": (text(header="time,a,b", delimiter=",7,"), {"columns": ["b"]}, "'a', 'b'"),
    "--time": (text(header="t,time,y", delimiter=",7,"), {"time": "t"}, "'t', 'time'"),
    "--rate": (text(header="y", times=[""] * 12, delimiter="", blank="nan"), {"rate": 4}, "'y'"),
    "--blank-rows": (text(header="y", times=[""] * 12, delimiter=""), {"rate": 4, "blank_rows": "missing"}, "row 4"),
    "--header-row": (
        text(header="gain,seconds\n0.9,4", times=[""] * 12, delimiter="", blank="nan"),
        {"rate": 4, "header_row": 2},
        "row 2",
    ),
    "--time-unit": (text(header="time (ticks),y"), {"time_unit": "s"}, "ticks"),
    "--time-unit d": (text(times=(45376.5 + TIMES / 86400).round(9)), {"time_unit": "d"}, "45376.5"),
}


def assert_clean(samples):
    np.testing.assert_allclose(samples.times - samples.times[0], TIMES, rtol=0, atol=1e-12)
    np.testing.assert_allclose(samples.values[:, 0], VALUES, rtol=1e-14, equal_nan=True)


@pytest.mark.parametrize("form", SAME)
def test_each_form_gives_the_clean_files_samples(read, form):
    assert_clean(read(SAME[form]))


@pytest.mark.parametrize("flag", SETTLED)
def test_what_is_ambiguous_names_its_place_and_the_flag_that_settles_it(read, flag):
    content, flags, place = SETTLED[flag]
    with pytest.raises(InputError, match=flag) as refusal:
        read(content, **{"rate": 4} if flag in ("--blank-rows", "--header-row") else {})
    assert place in str(refusal.value)
    assert_clean(read(content, **flags))


@pytest.mark.parametrize("name", ["Level", "y", "level y"])
def test_a_column_answers_to_every_row_of_its_header(read, name):
    assert_clean(read(SAME["tall header"], columns=[name], time="Clock"))


def test_only_doubt_is_warned_of(read):
    with warnings.catch_warnings(action="error"):
        read(text())
    with pytest.warns(UserWarning, match="'b' is wholly empty"):
        read("time,a,b\n0,1,\n1,2,\n", observations=("a", "b"))
    with pytest.warns(UserWarning, match="settings"):
        read(SAME["settings above"])


def test_a_word_among_the_data_is_not_taken_for_a_header(read):
    with pytest.raises(InputError, match="row 3"):
        read("y\n0.5\nERR\n1\n2\n3\n", rate=1)


def test_a_thousands_mark_is_not_guessed(read):
    content = "time;y\n0;1.234\n1;2.500\n"
    with pytest.raises(InputError, match=r"row 2.*--decimal"):
        read(content)
    assert [read(content, decimal=mark).values[0, 0] for mark in ".,"] == [1.234, 1234]


def test_nanoseconds_survive_an_epoch(read):
    samples = read("time,y\n1700000000.000000001,1\n1700000000.000000004,2\n")
    assert samples.times.tolist() == [0, 3e-9]


@pytest.mark.parametrize(("rate", "digits"), [(30, 3), (60, 3), (60, 4), (120, 3)])
def test_a_rounded_clock_with_a_gap_is_evened_out(read, rate, digits):
    exact = np.delete(np.arange(100), [40, 41]) / rate
    content = text(times=exact.round(digits), values=exact)
    np.testing.assert_array_equal(read(content).times, exact)
    np.testing.assert_array_equal(read(content, exact_times=True).times, exact.round(digits))


def test_irregular_times_are_kept_as_written(read):
    times = np.cumsum(np.random.default_rng(1).uniform(0.02, 0.04, 100)).round(3)
    np.testing.assert_array_equal(read(text(times=times, values=times)).times, times)


def test_columns_named_like_the_observations_are_taken_in_the_models_order(read):
    assert read("time,b,a\n0,2,1\n1,4,3\n", observations=("a", "b")).values.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    "content", ["", "time,y\n", "time,y\n0,1,5\n1,2,5\n", "time,y\n0,1\n,2\n", "time,y\n0,inf\n", b"\0\1\2"]
)
def test_unusable_files_are_refused(read, content):
    with pytest.raises(InputError):
        read(content)


@given(
    values=st.lists(st.floats(-1e9, 1e9) | st.just(np.nan), min_size=2, max_size=20).filter(
        lambda v: np.isfinite(v).any()
    ),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Messung Süd\n", "Test 7\n\n"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
)
def test_any_numbers_survive_any_dialect(read, values, marks, encoding, title, line_end):
    times = np.arange(len(values)) / 2
    content = title + text(f"time{marks[0]}y", times, values, marks[0]).replace(".", marks[1])
    samples = read(content.replace("\n", line_end).encode(encoding), columns=["y"])
    np.testing.assert_array_equal(samples.values[:, 0], values)
    np.testing.assert_array_equal(samples.times, times)


_PIECES = [
    "time",
    "y",
    ",",
    ",",
    ";",
    "\n",
    "\n",
    "1",
    "2.5",
    "-",
    '"',
    " ",
    "NaN",
    "2024-03-25",
    "12:00:01",
    "1/2/2024",
    "1e400",
    "s",
]


@given(
    st.binary(max_size=60)
    | st.lists(st.sampled_from(_PIECES), max_size=30).map(lambda parts: "time,y\n" + "".join(parts))
)
def test_any_file_is_read_or_clearly_refused(read, content):
    with contextlib.suppress(InputError):
        samples = read(content)
        assert (np.diff(samples.times) > 0).all()
        assert samples.values.shape == (len(samples.times), 1)
