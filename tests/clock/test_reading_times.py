"""Every spelling of a time gives the right t and the right date, or a refusal that says what settles it."""

import warnings
from datetime import date

import numpy as np
import pandas as pd
import pytest

from mcfilter import InputError
from mcfilter.clock.clock import Clock
from mcfilter.clock.dates import Dates
from mcfilter.readers.options import Reading
from mcfilter.readers.reading import read_samples
from mcfilter.readers.signals import Signal

HOUR, DAY = 3600, 86400
SECONDS = Clock()


def read(times, clock=SECONDS, header="date", **flags):
    frame = pd.DataFrame({header: times, "y": 1.0})
    return read_samples(frame, Reading(time=header, **flags), [Signal("y")], clock=clock)


def first_date(samples):
    return pd.Timestamp(samples.dates.utc[0])


@pytest.mark.parametrize(
    ("times", "steps", "first"),
    [
        ([20240130, 20240131, 20240201], [DAY, DAY], "2024-01-30"),
        (["2024013122", "2024013123", "2024020100"], [HOUR, HOUR], "2024-01-31 22:00"),
        (["202401312359", "202402010000"], [60], "2024-01-31 23:59"),
        (["20231231235959", "20240101000000"], [1], "2023-12-31 23:59:59"),
        (["2023364", "2023365", "2024001"], [DAY, DAY], "2023-12-30"),
        (["20240131T235959", "20240201T000000"], [1], "2024-01-31 23:59:59"),
        (["12/30/99", "12/31/99", "01/01/00"], [DAY, DAY], "1999-12-30"),
        (["31.12.68", "01.01.69"], [DAY], "1968-12-31"),
        (["31/12/78"], [], "1978-12-31"),
        (["99/12/31", "00/01/01"], [DAY], "1999-12-31"),
        (["31-Dec-75", "01-Jan-76"], [DAY], "1975-12-31"),
        (["March 5, 2024", "March 6, 2024"], [DAY], "2024-03-05"),
        (["2024/3/5 9:00 PM", "2024/3/6 9:00 AM"], [12 * HOUR], "2024-03-05 21:00"),
        (["2024.03.05 10:00", "2024.03.05 11:00"], [HOUR], "2024-03-05 10:00"),
        (["2024-03-05 23:00", "2024-03-05 24:00"], [HOUR], "2024-03-05 23:00"),
        (["1700-01-01", "2024-01-01"], [(date(2024, 1, 1) - date(1700, 1, 1)).days * DAY], "1700-01-01"),
        ([date(2024, 2, 28), date(2024, 3, 1)], [2 * DAY], "2024-02-28"),
    ],
)
def test_dates(times, steps, first):
    with warnings.catch_warnings(action="error"):
        samples = read(times)
    assert (np.diff(samples.times).tolist(), first_date(samples)) == (steps, pd.Timestamp(first))


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("2024-03-31 01:59:00+01:00", "2024-03-31 03:00:00+02:00"),
        ("2024-03-31T01:59+0100", "2024-03-31T03:00+0200"),
        ("2024-03-31T00:59:00Z", "2024-03-31T01:00:00.000Z"),
        ("Sun Mar 31 2024 01:59:00 GMT+0100 (Central European Time)", "Sun Mar 31 2024 03:00:00 GMT+0200 (Summer)"),
        ("2024-03-31 01:59:00 UTC+01:00", "2024-03-31 03:00:00 UTC+2"),
        ("2024-03-31 01:59:00 CET", "2024-03-31 03:00:00 CEST"),
        ("Sun Mar 31 01:59:00 CET 2024", "Sun Mar 31 03:00:00 CEST 2024"),
        ("Sun, 31 Mar 2024 00:59:00 GMT", "Sun, 31 Mar 2024 02:00:00 BST"),
        ("03/30/2024 08:59:00 PM EDT", "03/30/2024 09:00:00 PM EDT"),
        ("2024-03-31 06:29:00+05:30", "2024-03-30 21:30:00-03:30"),
        ("2024-03-31 01:59:00 Europe/Berlin", "2024-03-31 03:00:00 Europe/Berlin"),
    ],
)
def test_zones(before, after):
    samples = read([before, after])
    assert (samples.times.tolist(), first_date(samples)) == ([0, 60], pd.Timestamp("2024-03-31 00:59"))


@pytest.mark.parametrize("header", ["Date Time, GMT-04:00", "Time (EDT)", "time_EDT", "Time (-04:00)"])
def test_a_zone_in_the_header(header):
    assert first_date(read(["2024-03-30 20:59"], header=header)) == pd.Timestamp("2024-03-31 00:59")


@pytest.mark.parametrize(
    ("header", "others"),
    [
        ("Time (Europe/Berlin)", {}),
        ("Time [CET/CEST]", {}),
        ("time", {"timezone": ["CET", "CEST"]}),
        ("time", {"tz": "Europe/Berlin"}),
    ],
)
@pytest.mark.parametrize("convert", [list, pd.to_datetime])
def test_a_zone_beside_the_dates_shows_the_change_of_clocks(header, others, convert):
    frame = pd.DataFrame({header: convert(["2024-03-31 01:59", "2024-03-31 03:00"]), "y": 1.0} | others)
    samples = read_samples(frame, Reading(), [Signal("y")])
    assert (samples.times.tolist(), first_date(samples)) == ([0, 60], pd.Timestamp("2024-03-31 00:59"))


@pytest.mark.parametrize(
    "weeks", [[202052, 202053, 202102], ["2020-52", "2020-53", "2021-02"], ["2021-01", "2021-02", "2021-04"]]
)
@pytest.mark.parametrize("header", ["week", "date"])
def test_weeks_are_not_taken_for_numbers_or_months(weeks, header):
    assert read(weeks, Clock("week"), header).times.tolist() == [0, 1, 3]


@pytest.mark.parametrize("header", ["year", "time", "date"])
@pytest.mark.parametrize("years", [[1991, 1993], [1990.5, 1991.25]])
def test_years_count_from_the_origin(header, years):
    assert read(years, Clock("year", pd.Timestamp("1990")), header).times.tolist() == [year - 1990 for year in years]


@pytest.mark.parametrize(
    ("times", "flags", "seconds"),
    [
        (["0 days 00:00:00.500000", "1 days 00:00:01"], {}, [0.5, DAY + 1]),
        (["PT5S", "PT1M"], {}, [5, 60]),
        (["0 sec", "0.5 sec"], {}, [0, 0.5]),
        (["1 hr", "1.5 hr"], {}, [HOUR, 1.5 * HOUR]),
        (["23:59:59", "00:00:01"], {}, [0, 2]),
        (["11:59 AM", "12:01 PM"], {}, [0, 120]),
        (["12:30", "12:45"], {"time_unit": "h"}, [0, 900]),
        (["12:30", "12:45"], {"time_unit": "min"}, [0, 15]),
        (["59:59.5", "60:00.0"], {}, [0, 0.5]),
        ([235958, 235959, 0, 1], {}, [0, 1, 2, 3]),
        ([123558, 123559, 123600], {}, [0, 1, 2]),
        ([20240130, 20240131], {"time_unit": "ms"}, [20240.13, 20240.131]),
        ([1701010101, 1701010102], {}, [0, 1]),
        ([100000, 100001, 100050], {}, [100000, 100001, 100050]),
    ],
)
def test_durations_times_of_day_and_plain_numbers(times, flags, seconds):
    assert read(times, header="time", **flags).times.tolist() == seconds


@pytest.mark.parametrize(
    ("times", "message", "flags", "first"),
    [
        (["24/01/10 23:59", "24/01/11 00:00"], "--date-order ymd", {"date_order": "ymd"}, "2024-01-10 23:59"),
        ([240130, 240131], "--date-order ymd", {"date_order": "ymd"}, "2024-01-30"),
        ([31012024, 1022024], "--date-order dmy", {"date_order": "dmy"}, "2024-01-31"),
        (["12:30", "12:45"], "--time-unit h", None, None),
        (["2024-12-01 9:00 AM", "2024-13-01 9:00 AM"], "row 2", None, None),
        (["2024-03-31 01:59 IST", "2024-03-31 03:00 XYZT"], "zone", None, None),
        (["2024-03-31 01:59+01:00", "2024-03-31 03:00"], "zone", None, None),
        (["1500-01-01", "1501-01-01"], "1678|not a time", None, None),
        ([202051, 202052, 202101], "week", None, None),
        (["2020-12", "2020-13"], "2020-W45", None, None),
        (["Jan-21", "Jan-22"], "four digits", None, None),
    ],
)
def test_what_is_ambiguous_is_refused(times, message, flags, first):
    with pytest.raises(InputError, match=message):
        read(times)
    if flags:
        assert first_date(read(times, **flags)) == pd.Timestamp(first)


@pytest.mark.parametrize(
    ("unit", "times", "expected"),
    [
        ("month", ["2021-11", "2021-12", "2022-02"], [0, 1, 3]),
        ("month", ["Nov 2021", "Dec 2021", "Feb 2022"], [0, 1, 3]),
        ("month", ["Nov-21", "Dec-21", "Feb-22"], [0, 1, 3]),
        ("month", [202111, 202112, 202202], [0, 1, 3]),
        ("month", ["2021-01-31", "2021-02-28", "2021-04-30"], [0, 1, 3]),
        ("month", ["2021-01-15", "2021-02-15", "2021-04-15"], [0, 1, 3]),
        ("quarter", ["2021Q4", "2022Q1", "2022Q3"], [0, 1, 3]),
        ("year", ["1999-01-01", "2000-01-01", "2002-01-01"], [0, 1, 3]),
        ("week", ["2020-W53", "2021-W01", "2021-W03"], [0, 1, 3]),
        ("week", ["2021-02-01/2021-02-07", "2021-02-08/2021-02-14", "2021-02-22/2021-02-28"], [0, 1, 3]),
        ("business-day", ["2024-03-01", "2024-03-04", "2024-03-06"], [0, 1, 3]),
        ("day", ["2024-02-28", "2024-02-29", "2024-03-02"], [0, 1, 3]),
    ],
)
@pytest.mark.parametrize("period", [1.0, None])
def test_calendar_periods_under_a_transition_and_a_drift(unit, times, expected, period):
    assert read(times, Clock(unit, period=period)).times.tolist() == expected


def test_parts_of_a_period_count_under_a_drift_alone():
    times = ["2021-01-29", "2021-02-26", "2021-03-31"]  # each month's last business day
    assert read(times, Clock("month", period=1.0)).times.tolist() == [0, 1, 2]
    assert read(["2021-04-01", "2021-04-16", "2021-07-01"], Clock("year")).times * 12 == pytest.approx([0, 0.5, 3])
    with pytest.raises(InputError, match="rows 1 and 2 lie in one step"):
        read(["2021-04-01", "2021-04-16"], Clock("month", period=1.0))
    with pytest.raises(InputError, match="2024-03-02 falls on a weekend"):
        read(["2024-03-01", "2024-03-02"], Clock("business-day"))


def test_the_change_of_clocks_shortens_a_drifts_day_but_not_a_transitions():
    days = pd.date_range("2024-03-30", periods=3, tz="Europe/Berlin")
    assert read(days, Clock("day", period=1.0)).times.tolist() == [0, 1, 2]
    assert read(days, Clock(period=86400.0)).times.tolist() == [0, DAY, 2 * DAY]
    assert read(days, Clock("h")).times.tolist() == [0, 24, 47]


def test_a_columns_unit_is_converted_to_the_clocks():
    assert read([0, 12, 36], Clock("day"), "Time (h)").times.tolist() == [0, 0.5, 1.5]
    assert read([0, 12, 36], Clock("day"), "hours").times.tolist() == [0, 0.5, 1.5]
    assert read([0.1, 0.7], Clock("h"), "Time (h)").times.tolist() == [0.1, 0.7]
    assert read([0, 6], Clock("year"), "Time (months)").times.tolist() == [0, 0.5]
    assert read([1871, 1873], Clock("year", pd.Timestamp("1870")), "year").times.tolist() == [1, 3]
    assert read([5e8, 1e9], Clock("ns"), "time").times.tolist() == [5e8, 1e9]
    with pytest.raises(InputError, match="no fixed multiple"):
        read([0, 6], Clock("month"), "Time (h)")


@pytest.mark.parametrize(
    ("unit", "dates", "expected"),
    [
        ("month", ["2023-12-31", "2024-01-31"], ["2024-02-29", "2024-03-31"]),
        ("month", ["2023-01-28", "2023-02-28"], ["2023-03-28", "2023-04-28"]),
        ("quarter", ["2023-07-01", "2023-10-01"], ["2024-01-01", "2024-04-01"]),
        ("business-day", ["2024-02-28", "2024-02-29"], ["2024-03-01", "2024-03-04"]),
        ("week", ["2024-02-22"], ["2024-02-29", "2024-03-07"]),
    ],
)
def test_the_dates_of_a_forecast(unit, dates, expected):
    later = Clock(unit).dates_after(Dates.in_utc(pd.to_datetime(dates).as_unit("ns").asi8), np.array([1.0, 2.0]))
    assert pd.to_datetime(later.utc).tolist() == pd.to_datetime(expected).tolist()


def test_a_year_and_its_week_in_two_columns():
    frame = pd.DataFrame({"year": [2020, 2020, 2021], "week": [52, 53, 2], "y": 1.0})
    assert read_samples(frame, Reading(), [Signal("y")], clock=Clock("week")).times.tolist() == [0, 1, 3]


@pytest.mark.parametrize(
    ("columns", "dates"),
    [
        ({"Year": [2018, 2018], "Month": ["Jan", "March"]}, ["2018-01-01", "2018-03-01"]),
        ({"Year": [2018, 2018], "Month": ["Jan", "Feb"], "Day": [31, 1]}, ["2018-01-31", "2018-02-01"]),
        (
            {"Date": ["03/30/2024", "03/31/2024"], "Time": ["06:30 AM CET", "06:30 AM CEST"]},
            ["2024-03-30 05:30", "2024-03-31 04:30"],
        ),
    ],
)
def test_a_date_in_several_columns(columns, dates):
    samples = read_samples(pd.DataFrame(columns | {"y": 1.0}), Reading(), [Signal("y")])
    assert pd.to_datetime(samples.dates.utc).tolist() == pd.to_datetime(dates).tolist()
