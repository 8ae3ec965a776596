"""A study's clock, and the keys that give their time as a date."""

from collections.abc import Mapping
from datetime import date

import numpy as np
import pandas as pd

from mcfilter.clock.clock import Clock, epoch_unit
from mcfilter.clock.dates import as_timestamp
from mcfilter.clock.units import NANOSECONDS
from mcfilter.errors import located
from mcfilter.study.schema import ClockTable, Settings
from mcfilter.study.source import Keys

DatedKeys = Mapping[str, pd.Timestamp]  # by dotted key, such as "start" or "events.0.time"
_NEAR_THE_ORIGIN = 0.9  # of the time since 1970


def clock_of(settings: Settings) -> Clock:
    table = settings.clock or ClockTable()
    period = None if settings.model.transition is None else settings.dt
    if table.origin is not None:
        return Clock(table.unit, as_timestamp(table.origin), period)
    if settings.start is not None and epoch_unit(settings.start):
        # Such a study counts from 1970 itself.
        return Clock(table.unit, pd.Timestamp(0), period, reads_epochs=False)
    return Clock(table.unit, None, period)


def take_out_dates(keys: Keys) -> DatedKeys:
    """Each date among a case's times. A zero holds its place in the keys, until `on_clock` gives the number."""
    holders = {"start": (keys, "start")}
    for index, event in enumerate(events if isinstance(events := keys.get("events"), list) else ()):
        if isinstance(event, dict):
            holders[f"events.{index}.time"] = (event, "time")
    found = {}
    for key, (table, name) in holders.items():
        if isinstance(table.get(name), date | pd.Period | str):
            with located(key):
                found[key] = as_timestamp(table[name])
            table[name] = 0.0
    return found


def epoch_events(settings: Settings, clock: Clock, unit: str | None) -> DatedKeys:
    """Where the data give times since 1970 in this unit, an event that does so too is a date like them."""
    if unit is None or clock.origin is None:
        return {}
    scale = NANOSECONDS[unit]
    return {
        f"events.{index}.time": pd.Timestamp(round(event.time * scale / 1000) * 1000)
        for index, event in enumerate(settings.events)
        if epoch_unit(event.time) == unit and event.time * scale > _NEAR_THE_ORIGIN * clock.origin.value
    }


def on_clock(settings: Settings, dated: DatedKeys, clock: Clock) -> Settings:
    """The settings with this clock, which has an origin, and with a number for each of the dated keys."""
    assert clock.origin is not None
    times = {}
    for key, timestamp in dated.items():
        with located(key):
            times[key] = clock.time_of(timestamp)
    changes: dict[str, object] = {"clock": ClockTable(unit=clock.stated_unit, origin=clock.origin.isoformat())}
    if "start" in times:
        changes["start"] = times["start"]
    changes["events"] = [
        event.model_copy(update={"time": times.get(f"events.{index}.time", event.time)})
        for index, event in enumerate(settings.events)
    ]
    return settings.model_copy(update=changes)


def with_years_counted(settings: Settings) -> Settings:
    """Where the clock reads numbers as years of the calendar, it does so in `start` and in events too."""
    clock = clock_of(settings)

    def counted(time: float) -> float:
        return float(clock.times_of_years(np.array(time))) if clock.reads_as_year(time) else time

    if not any(map(clock.reads_as_year, [settings.start or 0.0, *(event.time for event in settings.events)])):
        return settings
    events = [event.model_copy(update={"time": counted(event.time)}) for event in settings.events]
    return settings.model_copy(update={"events": events, "start": settings.start and counted(settings.start)})
