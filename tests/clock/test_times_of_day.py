"""Calendar units at any time of day and in any zone, against pandas' own offsets."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from mcfilter.clock.clock import Clock
from mcfilter.clock.dates import Dates

DAY = pd.Timedelta(days=1)
MONTHS = {"month": 1, "quarter": 3, "year": 12}


def dates_of(timestamps):
    each = [Dates.of(pd.Timestamp(timestamp)) for timestamp in timestamps]
    return Dates(np.concatenate([one.utc for one in each]), np.concatenate([one.offsets for one in each]))


def later(clock, timestamps, durations):
    found = clock.dates_after(dates_of(timestamps), np.array(durations, float))
    return [found.timestamp(row).round("s") for row in range(len(durations))]


@pytest.mark.parametrize("zone", ["", "+09:00", "-08:00"])
def test_a_business_day_counts_its_hours_under_a_drift_alone(zone):
    origin = pd.Timestamp(f"2024-03-07 16:00{zone}")  # a Thursday
    written = ["03-04 22:00", "03-07 19:00", "03-08 04:00", "03-08 22:00", "03-11 01:00", "03-19 16:00"]
    dates = dates_of(f"2024-{text}{zone}" for text in written)
    days = np.array([-3, 0, 1, 1, 2, 8])
    hours = np.array([6, 3, -12, 6, -15, 0])
    assert Clock("business-day", origin).times_of(dates) == pytest.approx(days + hours / 24)
    assert Clock("business-day", origin, period=1.0).times_of(dates).tolist() == days.tolist()


def test_an_origin_on_a_weekend_stands_for_the_monday():
    clock = Clock("business-day", pd.Timestamp("2024-03-09"))
    assert clock.times_of(dates_of(["2024-03-08", "2024-03-11", "2024-03-13"])).tolist() == [-1, 0, 2]


@pytest.mark.parametrize("zone", ["", "+09:00"])
def test_a_forecast_in_business_days_passes_the_weekend_at_midnight(zone):
    found = later(Clock("business-day"), [f"2024-03-08 15:00{zone}"], [0.25, 0.5, 1.0, 5.75])
    due = ["03-08 21:00", "03-11 03:00", "03-11 15:00", "03-18 09:00"]
    assert found == [pd.Timestamp(f"2024-{text}{zone}") for text in due]


@pytest.mark.parametrize("unit", MONTHS)
@pytest.mark.parametrize("start", ["2023-01-15 18:00", "2023-01-30 06:00+09:00", "2023-12-01 23:00-08:00"])
def test_part_of_a_month_is_the_share_of_the_time_between_two_anniversaries(unit, start):
    origin = pd.Timestamp(start)
    months = np.add.outer(np.arange(-3, 15), [0.0, 0.005, 0.25, 0.995]).ravel()
    instants = []
    for whole, share in zip(*np.divmod(months, 1), strict=True):
        before = origin + pd.DateOffset(months=int(whole))
        after = origin + pd.DateOffset(months=int(whole) + 1)
        instants.append((before + (after - before) * share).round("s"))
    clock = Clock(unit, origin)
    np.testing.assert_allclose(clock.times_of(dates_of(instants)) * MONTHS[unit], months, atol=1e-9)
    assert later(clock, [origin], months[13:] / MONTHS[unit]) == instants[13:]


def test_the_end_of_a_month_has_its_anniversaries_at_the_ends_of_months():
    clock = Clock("month", pd.Timestamp("2023-02-28 12:00"))
    written = ["2023-03-31 12:00", "2023-04-15 12:00", "2024-02-29 12:00", "2023-03-31 00:00"]
    assert clock.times_of(dates_of(written)) == pytest.approx([1, 1.5, 12, 30.5 / 31])
    assert later(clock, ["2023-01-31", "2023-02-28"], [1]) == [pd.Timestamp("2023-03-31")]
    assert later(clock, ["2023-01-28", "2023-02-28"], [1]) == [pd.Timestamp("2023-03-28")]


@pytest.mark.parametrize(
    ("unit", "period", "frequency", "length"),
    [("month", 1.0, "M", 1), ("quarter", 1.0, "Q", 1), ("year", 1.0, "Y", 1), ("year", 1 / 12, "M", 1 / 12)],
)
def test_under_a_transition_a_date_stands_for_its_local_period(unit, period, frequency, length):
    origin = pd.Timestamp("2022-08-20 10:00")
    local = pd.to_datetime(["2021-12-31 23:00", "2022-10-01 01:00", "2023-01-01 02:00", "2024-06-30 23:30"])
    due = [(instant.to_period(frequency) - origin.to_period(frequency)).n * length for instant in local]
    clock = Clock(unit, origin.tz_localize("Asia/Tokyo"), period)
    assert clock.times_of(dates_of(local.tz_localize("Asia/Tokyo"))) == pytest.approx(due)


def test_a_daily_transition_may_keep_to_the_wall_clock_or_to_utc():
    on_the_wall = pd.date_range("2024-03-29 09:30", periods=5, tz="Europe/Berlin")
    in_utc = pd.date_range("2024-03-29 08:30", periods=5, tz="UTC").tz_convert("Europe/Berlin")
    for instants in (on_the_wall, in_utc):
        assert Clock("h", instants[0], period=24.0).times_of(dates_of(instants)).tolist() == [0, 24, 48, 72, 96]
    assert Clock("h", on_the_wall[0], period=1.0).times_of(dates_of(on_the_wall)).tolist() == [0, 24, 47, 71, 95]


def test_centuries_keep_their_fractions_of_a_second():
    first = pd.Timestamp("1700-01-01 00:00:00.75")
    last = pd.Timestamp("2200-01-01 00:00:00.25")
    due = (last.to_pydatetime() - first.to_pydatetime()).total_seconds()
    assert Clock("s", first).time_of(last) == due


@pytest.mark.parametrize(
    ("unit", "length"),
    [(unit, pd.Timedelta(1, unit)) for unit in ("ns", "us", "ms", "s", "min", "h", "day")] + [("week", 7 * DAY)],
)
def test_each_fixed_unit_has_its_length(unit, length):
    origin = pd.Timestamp("2024-03-01 06:00+02:00")
    clock = Clock(unit, origin)
    assert clock.length_of(timedelta(hours=36)) == pytest.approx(1.5 * DAY / length)
    assert clock.converted(np.array([90.0]), "min") == pytest.approx(DAY / 16 / length)
    assert clock.time_of(pd.Timestamp("2024-03-02 16:00Z")) == pytest.approx(1.5 * DAY / length)
    assert later(clock, [origin - DAY, origin], [1.5 * DAY / length]) == [origin + 1.5 * DAY]
