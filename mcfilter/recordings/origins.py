"""From when dated data count where the study states no origin, and the doubts that this leaves."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np

from mcfilter.clock.clock import Clock
from mcfilter.errors import InputError
from mcfilter.model.description import depends_on_time
from mcfilter.notices import collected, notify
from mcfilter.readers.reading import Samples
from mcfilter.study.input_files import read_input_files
from mcfilter.study.plan import Outline
from mcfilter.study.timing import clock_of

_ADJOINING = 3  # times the longest gap between a recording's own rows


def shares_origin(outlined: Outline) -> bool:
    """A `start` that is a number, with no origin and no dated event, has each recording count from its first row."""
    [settings] = outlined.settings
    return settings.start is None or bool(outlined.dated) or clock_of(settings).origin is not None


def warn_of_origin(outlined: Outline, clock: Clock, is_zoned: bool) -> None:
    """`clock` is that of the data, and `is_zoned` says whether their dates are in another zone than UTC."""
    [settings], [model] = outlined.settings, outlined.models
    if is_zoned and not (clock.is_calendar or clock.steps_by_days):
        dates = outlined.given_dates.get(settings.name, {})
        if key := next((key for key, timestamp in dates.items() if timestamp.tz is None), None):
            message = f"{key}, {dates[key]}, has no time zone and so is in UTC, unlike the data"
            notify("clock", f"{message}. Write it with its offset, such as +01:00, or with Z for UTC")
    is_timed = depends_on_time(model) or (settings.events and not outlined.dated)
    if is_timed and clock_of(settings).origin is None and any(each.file for each in (settings.inputs or {}).values()):
        of_files = clock_of(settings)
        with (
            suppress(InputError),
            collected(),
            warnings.catch_warnings(action="ignore"),
        ):  # only a simulation needs them
            _, of_files = read_input_files(settings, Path(outlined.origin).parent, of_files)
        if of_files.origin is not None and abs(clock.time_of(of_files.origin)) > 0:
            notify(
                "clock",
                f"t counts from the data's first row, {clock.origin}, but in a simulation from that of the input's "
                f"file, {of_files.origin}. Give one of them as clock.origin",
            )


def warn_of_several_origins(outlined: Outline, dated: Sequence[Samples]) -> None:
    [settings], [model] = outlined.settings, outlined.models
    if len(dated) < 2 or clock_of(settings).origin is not None:
        return
    origin = dated[0].clock.origin
    if not shares_origin(outlined):
        if depends_on_time(model) and _adjoin(dated):
            message = "the recordings follow one another, but since the study gives start, t begins again at each"
            notify("clock", f"{message}. For one clock, give clock.origin or leave start out")
    elif outlined.dated and settings.start is not None and "start" not in outlined.dated[settings.name]:
        message = f"an event has a date, so all the recordings count from the first one's first row, {origin}"
        notify("clock", f"{message}, and start there. Leave start out, or give clock.origin if that is meant")
    elif settings.events and not outlined.dated and not dated[0].written.epoch_unit:
        notify(
            "clock",
            f"the events' times count from the first recording's first row, {origin}. To count them from each "
            "recording's own, give --set start=0; or else give that date as clock.origin",
        )


def _adjoin(dated: Sequence[Samples]) -> bool:
    """Whether any begins where another ends, as pieces of one record do, and repeats of an experiment seldom."""
    instants = sorted((samples.dates.utc for samples in dated if samples.dates is not None), key=lambda utc: utc[0])
    pairs = pairwise(instants)
    return any(0 < later[0] - earlier[-1] <= _ADJOINING * np.diff(earlier).max(initial=0) for earlier, later in pairs)
