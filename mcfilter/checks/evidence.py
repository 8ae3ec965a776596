"""What an entry point shows to the checks, and what they give back."""

from typing import NamedTuple

from mcfilter.blocks.interface import Filter
from mcfilter.engine.replay import Track
from mcfilter.study.case import Case
from mcfilter.trace.types import Floats, Mask


class Rows(NamedTuple):
    """A recording before it is filtered, or the latest rows of a live filter."""

    case: Case
    times: Floats
    values: Floats  # [row, sensor], NaN where missing
    names: list[str]  # of the sensors' columns
    inputs: Floats  # [row, input], as the filters take them
    has_input: Mask  # [row, input]: False where there was no value
    input_names: list[str]
    written_unit: str | None = None  # of the times in the source, or "date"
    is_live: bool = False


class Filtering(NamedTuple):
    """What one filter made of those rows."""

    rows: Rows
    track: Track

    @property
    def filter(self) -> Filter:
        return self.rows.case.filters[self.track.spec]


class Particles(NamedTuple):
    """How one filter's particles fared, on a recording or over a study's realizations."""

    case: Case
    spec: str
    has_collapsed: bool
    lost_share: float  # of the probability, to particles that have no value
    collapsed_where: str = ""  # such as " in 3 of 100 realizations"
    lost_where: str = ""


Evidence = Case | Rows | Filtering | Particles


class Finding(NamedTuple):
    message: str
    spec: str | None = None  # the filter that it concerns
    subject: str = ""  # a sensor, an input or an event. A live filter warns of each only once.
