"""Files as loggers and programs write them by default. Each is made up, after the layout of the real thing."""

import datetime
import io
import warnings

import numpy as np
import pandas as pd
import pytest

from mcfilter import InputError
from mcfilter.readers.cells import numbers
from mcfilter.readers.choosing import choose
from mcfilter.readers.options import Reading
from mcfilter.readers.reading import read_samples
from mcfilter.readers.signals import Signal
from mcfilter.readers.table import read_table

TIME = [0, 0.5, 1]
Y = [1.5, 2.5, 0.25]
Z = [-0.7, -1.9, -0.8]
HOURS = [0, 3600, 7200]
DAYS = [0, 86400, 172800]
FRAME = pd.DataFrame({"time": TIME, "y": Y, "z": Z})
PLAIN = "time,y\n0,1.5\n0.5,2.5\n1,0.25\n"


def saved(*columns, **options):
    np.savetxt(text := io.StringIO(), np.transpose(columns or [TIME, Y, Z]), **options)
    return text.getvalue()


def rows(form, first=TIME):
    return "".join(
        form.format(t=t, y=y, z=z, n=n) + "\n" for n, (t, y, z) in enumerate(zip(first, Y, Z, strict=True), 1)
    )


@pytest.fixture
def source(tmp_path):
    def write(content):
        if not isinstance(content, str):
            return content
        (tmp_path / "recording").write_text(content, encoding="utf-8")
        return tmp_path / "recording"

    return write


@pytest.fixture
def read(source):
    """The times from the first, the samples, and the warnings other than those about the meaning of dates."""

    def samples(content, **flags):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = read_samples(source(content), Reading(**flags), [Signal("y")])
        said = [str(each.message) for each in caught if "seconds" not in str(each.message)]
        return (found.times - found.times[0]).tolist(), found.values[:, 0].tolist(), said

    return samples


TOA5 = (
    '"TOA5","Creek","CR300","1111","CR300.Std.10","CPU:creek.CR300","2222","Hour"\n'
    '"TIMESTAMP","RECORD","Stage","Air_Min"\n"TS","RN","meters","Deg C"\n"","","Avg","Min"\n'
) + rows('"2022-05-02 0{n}:00:00",{n},{y},{n}.1')
RDB = (
    "# Retrieved: 2024-01-31 12:00:00 EST\n#\n#    TS   parameter     Description\n#    12   00060     Discharge, cfs\n"
    "agency_cd\tsite_no\tdatetime\ttz_cd\t12_00060\t12_00060_cd\n5s\t15s\t20d\t6s\t14n\t10s\n"
)
LVM = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDate\t2024/01/31\nTime\t10:00:00,5\n"
    "***End_of_Header***\t\n\t\nChannels\t2\t\t\nSamples\t3\t3\t\nDate\t2024/01/31\t2024/01/31\t\n"
    "X_Dimension\tTime\tTime\t\nX0\t0,0E+0\t0,0E+0\t\nDelta_X\t0,5\t0,5\t\n***End_of_Header***\t\t\t\n"
    "X_Value\ty\tz\tComment\n"
) + rows("{t}\t{y}\t{z}").replace(".", ",")
ARBIN = "Data Point,Date Time,Test Time (s),Voltage (V)\n" + rows("{n},\t03/15/2023 10:00:1{n}.000,{t},{y}")

# Each has its times, and any flags that it needs.
EXPORTS = {
    "savetxt": (saved(header="time y z"), TIME, {}),
    "savetxt with no times": (saved(Y, Z, header="y z"), TIME, {"rate": 2}),
    "savetxt with one column": (saved(Y, header="y"), TIME, {"rate": 2}),
    "savetxt with notes": (saved(header='rig 4, at 2 Hz, "north\ntime y z', footer="3 rows"), TIME, {}),
    "savetxt with units": (saved(np.multiply(TIME, 1000), Y, Z, header="time (ms) y (m) z (m)"), TIME, {}),
    "savetxt with a row of units": (saved(np.multiply(TIME, 1000), Y, Z, header="time y z\nms m m"), TIME, {}),
    "savetxt with commas": (saved(header="time,y,z", delimiter=","), TIME, {}),
    "savetxt with commas in the header": (saved(header="time, y, z"), TIME, {}),
    "savetxt with commas in the data": (saved(header="time y z", delimiter=","), TIME, {}),
    "savetxt with tabs in the header": (saved(header="time\ty\tz"), TIME, {}),
    "savetxt with tabs in the data": (saved(header="time y z", delimiter="\t"), TIME, {}),
    "savetxt with a title": (saved(header="made on the north rig"), TIME, {"time": "1", "columns": "2"}),
    "savetxt with its row stated": (saved(header="time y z\nthe first run"), TIME, {"header_row": 1}),
    "a title above a commented header": ("Run 4\n\n" + saved(header="t,y,z", delimiter=","), TIME, {}),
    "settings above a commented header": ("Rig north\nGain 4\n" + saved(Y, Z, header="y z"), TIME, {"rate": 2}),
    "a comment below the header": ("time y\n# first run\n" + rows("{t} {y}"), TIME, {}),
    "a mark before a tab": ("#\ttime\ty\tz\n" + rows("{t}\t{y}\t{z}"), TIME, {}),
    "a column called #": ("#\ttime\ty\n" + rows("{n}\t{t}\t{y}"), TIME, {}),
    "MATLAB's comment": (saved(header="time y z", comments="% "), TIME, {}),
    "gnuplot": ("\n# Curve 0 of 1, 3 points\n# t y type\n" + rows(" {t}  {y}  i") + "\n", TIME, {}),
    "comments among the data": (PLAIN.replace("0.5,", "# valve opened\n0.5,"), TIME, {}),
    "names with blanks": ("Run number   time   y\n" + rows("{n}   {t}   {y}"), TIME, {}),
    "tabs that align": ("time\t\ty\tz\n" + rows("{t}\t{y}\t{z}"), TIME, {}),
    "blanks and decimal commas": ("time y\n" + rows("{t} {y}").replace(".", ","), TIME, {}),
    "Fortran": ("time y\n0.0D+00 0.15D+01\n0.5D+00 0.25D+01\n0.1D+01 0.25D+00\n", TIME, {}),
    "a rule": ("time  y\n----  ----\n" + rows("{t}  {y}"), TIME, {}),
    "R's write.table": ('"time" "y"\n' + rows('"{n}" {t} {y}'), TIME, {}),
    "R's write.table with commas": ('"time","y"\n' + rows('"{n}",{t},{y}'), TIME, {}),
    "R's write.csv2": ('"";"time";"y"\n' + rows('"{n}";{t};{y}').replace(".", ","), TIME, {}),
    "pandas' to_string": (FRAME.to_string(), TIME, {}),
    "pandas with blanks": (FRAME.to_csv(sep=" "), TIME, {}),
    "pandas with no names": (pd.DataFrame(np.c_[Y, Z]).to_csv(), TIME, {"rate": 2, "columns": "0"}),
    "pandas' Markdown": ("| time | y |\n|---:|---:|\n" + rows("| {t} | {y} |"), TIME, {}),
    "TOA5": (TOA5, HOURS, {"columns": "Stage"}),
    "TOA5 with its row stated": (TOA5, HOURS, {"columns": "Stage", "header_row": 2, "time": "TIMESTAMP"}),
    "TOA5 without its first row": (TOA5.split("\n", 1)[1], HOURS, {"columns": "Stage"}),
    "RDB": (RDB + rows("USGS\t0123\t2024-01-31 0{n}:00\tEST\t{y}\tA"), HOURS, {"columns": "12_00060"}),
    "RDB as the clocks go back": (
        RDB + rows("USGS\t0123\t2023-11-05 {t}\t{y}\tA", ["00:30\tEDT", "01:30\tEDT", "01:30\tEST"]),
        HOURS,
        {"columns": "12_00060"},
    ),
    "HOBO": (
        '"Plot Title: 1234"\n"#","Date Time, GMT-04:00","Temp, °C (LGR S/N: 1234, SEN S/N: 1234)","Stopped (S/N: 1)"\n'
        + rows("{n},01/31/24 0{n}:00:00 PM,{y},"),
        HOURS,
        {"columns": "Temp"},
    ),
    "LabVIEW": (LVM, TIME, {}),
    "Arbin": (ARBIN, TIME, {"time": "Test Time", "columns": "Voltage"}),
    "a tab before the first cell": ("time,y\n" + rows("\t2024-01-31 0{n}:00:00,{y}"), HOURS, {}),
    "semicolons in a note": ("time,y,note\n" + rows("{t},{y},ok;on"), TIME, {}),
    "Rigol": (
        "X,CH1,Start,Increment,\nSequence,Volt,-1.0e+00,5.0e-01\n" + rows("{n},{y},"),
        TIME,
        {"columns": "CH1"},
    ),
    "Keysight": ("x-axis,1,2\nsecond,Volt,Volt\n" + rows("{t:+E},{z:+E},{y:+E}"), TIME, {"columns": "2"}),
    "Tektronix": (
        "Model,MSO\nSample Interval,0.5\nRecord Length,3\n\nLabel,\nTIME,CH1\n" + rows("{t},{y}"),
        TIME,
        {"columns": "CH1"},
    ),
    "phyphox": ('"Time (s)","y (m/s^2)"\n' + rows("{t:E},{y:E}"), TIME, {}),
    "FRED": ("observation_date,y\n" + rows("2024-01-0{n},{y}"), DAYS, {}),
    "NOAA's buoys": (
        "#YY  MM DD hh mm WSPD  DPD\n#yr  mo dy hr mn m/s   sec\n" + rows("2024 01 31 0{n} 50 {y} {n}"),
        HOURS,
        {"columns": "WSPD"},
    ),
    "year, month and day": ("year,month,day,y\n" + rows("{t},{y}", ["2023,12,31", "2024,1,1", "2024,1,2"]), DAYS, {}),
    "a least temperature": ("date,T_min,T,y\n" + rows("2024-01-0{n},{n},{z},{y}"), DAYS, {}),
    "a month above one column": ("March 2024\ny\n" + rows("{y}"), TIME, {"rate": 2}),
    "durations as names": ("time,1 min,5 min\n" + rows("{t},{y},{z}"), TIME, {"columns": "1 min"}),
    "spans beside the time": ("time,y,interval,batch\n" + rows("{t},{y},5 min,2024-01"), TIME, {}),
    "a Series": (pd.Series(Y, pd.Index(TIME, name="time"), name="y"), TIME, {}),
    "periods": (pd.DataFrame({"y": Y}, pd.period_range("2024-01-01", periods=3, freq="D")), DAYS, {}),
    "a column of periods": (pd.DataFrame({"date": pd.period_range("2024", periods=3, freq="h"), "y": Y}), HOURS, {}),
    "an index of dates": (pd.DataFrame({"y": Y}, [datetime.date(2024, 1, day) for day in (1, 2, 3)]), DAYS, {}),
}
NIGHT = ["2024-01-31{0}23:00:00", "2024-02-01{0}00:00:00", "2024-02-01{0}01:00:00"]
for name, header, between, flags in [
    ("date and time", "Date,Time,y", ",", {}),
    ("date and time, by the time", "Date,Time,y", ",", {"time": "Time"}),
    ("date and time, by the date", "Date,Time,y", ",", {"time": "Date"}),
    ("date and time between blanks", "date time y", " ", {}),
    ("one name over date and time", "time y", " ", {}),
]:
    stamps = [stamp.format(between) for stamp in NIGHT]
    EXPORTS[name] = (f"{header}\n" + rows("{t}" + between + "{y}", stamps), HOURS, flags)


@pytest.mark.parametrize("name", EXPORTS)
def test_a_programs_default_output_is_read_with_no_warning(read, name):
    content, times, flags = EXPORTS[name]
    assert read(content, **flags) == (times, Y, [])


def test_a_workbooks_date_and_time_are_joined(read, tmp_path):
    stamps = pd.to_datetime([stamp.format(" ") for stamp in NIGHT])
    frame = pd.DataFrame({"Date": stamps.normalize(), "Time": stamps.time, "y": Y})
    frame.to_excel(tmp_path / "book.xlsx", index=False)
    assert read(frame) == read(tmp_path / "book.xlsx") == (HOURS, Y, [])


@pytest.mark.parametrize(
    "cell",
    [
        *("2021-0{}", "2021Q{}", "2021-Q{}", "Jan 202{}", "2021-W0{}", "2024013{}", "0 days 00:00:0{}.500000"),
        *("0.{} sec", "12:3{}", "0{}-Jan-2024", "2024-01-31 0{}:00 EST"),
    ],
)
def test_a_time_in_any_spelling_is_data_even_beside_a_missing_value(source, cell):
    cells = [cell.format(digit) for digit in (1, 2, 3)]
    table = read_table(source(f"Time,y\n{cells[0]},NA\n{cells[1]},1\n{cells[2]},NA\n"), Reading())
    time, [observed], _ = choose(table, Reading(), ["y"], [])
    assert time.cells.to_pylist() == cells
    np.testing.assert_array_equal(numbers(observed.cells, ".", table.rows, ()), [np.nan, 1, np.nan])


@pytest.mark.parametrize(
    "footer",
    [
        "End of data\n",
        "(3 rows)\n",
        "\nSource: the north rig, 2024, by permission\nPage 1\n",
        "Total,4.25\n",
        "Statistics,all\nMean,1.4\nMin,0.25\nMax,2.5\nCount,3\n",
        "\nSamples,3\n",
    ],
)
@pytest.mark.parametrize("separator", ",\t ")
def test_a_footer_is_left_out_and_said(read, footer, separator):
    times, values, [said] = read((PLAIN + footer).replace(",", separator))
    assert (times, values) == (TIME, Y)
    assert "footer" in said


def test_a_total_beside_labels_is_no_sample(read):
    assert read("site,y\n" + rows("S{n},{y}") + "Total,4.25\n", rate=2)[:2] == (TIME, Y)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("time\ty\n" + rows("{n}\t{t}\t{y}"), "one name too few"),
        ("time y peak flow\n" + rows("{t} {y} {z}"), "more names"),
        (PLAIN.replace("0.5,", "time,y\n0.5,"), "repeats the header"),
        (PLAIN.replace("0.5,", "# 0.25,9\n0.5,"), "comment mark"),
    ],
)
def test_a_layout_that_leaves_doubt_is_said(read, content, words):
    times, values, [said] = read(content)
    assert (times, values) == (TIME, Y)
    assert words in said


@pytest.mark.parametrize(
    "content",
    [
        "time y z\n0 1.5 7\n0.5  8\n1 0.25 9\n",
        "time     y    z\n 0.0  1.50  7.0\n 0.5        8.0\n 1.0  0.25  9.0\n",
        "time,y\n0,1.5\n0.5,.\n1,0.25\n",
    ],
)
def test_an_empty_cell_keeps_its_column(read, content):
    np.testing.assert_array_equal(read(content)[1], [1.5, np.nan, 0.25])


def test_a_usual_mark_for_no_value_is_warned_of(read):
    content = PLAIN.replace("2.5", "-9999")
    assert "--missing=-9999" in read(content)[2][0]
    assert read(content, missing="-9999")[2] == []
    assert read("time,y\n0,-900\n1,-999\n2,-1100\n")[2] == []


@pytest.mark.parametrize("separator", ",;\t ")
@pytest.mark.parametrize("mark", ["", "# "])
def test_six_names_over_seven_columns_are_refused_as_that(read, separator, mark):
    content = (mark + "time,y,b,c,d,e\n" + rows("{n},{y},1,2,3,4,5")).replace(",", separator)
    with pytest.raises(InputError, match=r"6 names over 7 columns.*--header-row 0"):
        read(content)
    assert read(content, header_row=0, time="1", columns="2") == ([0, 1, 2], Y, [])


@pytest.mark.parametrize("last", ["1.5x,3", "ERR,3", ",3"])
def test_a_damaged_last_row_is_no_footer(read, last):
    with pytest.raises(InputError, match="row 5"):
        read(PLAIN + last)


@pytest.mark.parametrize(("name", "separator"), [("~", "~"), ("tab", "\t"), ("space", "  ")])
def test_the_separator_can_be_named(read, name, separator):
    content = "time,y,note\n".replace(",", separator) + rows(separator.join(["{t}", "{y}", "1;2"]))
    assert read(content, separator=name) == (TIME, Y, [])
    with pytest.raises(InputError, match="--separator takes one character"):
        read(content, separator="commas")


def test_what_is_no_recording_is_named(read):
    with pytest.raises(InputError, match="not a ndarray"):
        read(np.array(Y))


def test_a_first_sample_that_is_missing_is_no_header(read):
    np.testing.assert_array_equal(read("site,state,y\nnorth,off,NA\n" + rows("north,on,{y}"), rate=2)[1], [np.nan, *Y])


@pytest.mark.parametrize("separator", ", ")
def test_a_long_file_keeps_every_row_and_its_number(read, separator):
    values = np.arange(1000.0)
    content = saved(values, -values, header=f"a note\ntime{separator}y", delimiter=separator)
    assert read(content) == (values.tolist(), (-values).tolist(), [])
    with pytest.raises(InputError, match="row 903 "):
        read(content.replace(f"{-900:.18e}", "ERR"))


def test_zero_bytes_that_pad_a_file_are_passed_over(read):
    assert read(PLAIN + "\0" * 20) == (TIME, Y, [])


def test_a_setting_is_no_sample_where_the_first_column_is_sparse(read):
    content = "Operator;nobody\nGain;4\n\n# y;time\n5;1\n;2\n8;3\n"
    np.testing.assert_array_equal(read(content)[1], [5, np.nan, 8])
