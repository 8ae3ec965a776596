"""The choices that settle what a recording leaves ambiguous."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields

from mcfilter.clock.units import UNITS
from mcfilter.errors import InputError, unknown


@dataclass(frozen=True)
class Reading:
    time: str | None = None
    rate: float | None = None
    columns: Sequence[str] | None = None
    degrees: bool = False
    time_unit: str | None = None
    date_order: str | None = None
    exact_times: bool = False
    sort: bool = False
    repeats: str | None = None
    missing: Sequence[str] = ()
    blank_rows: str | None = None
    decimal: str | None = None
    separator: str | None = None  # between the cells of a row
    encoding: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    inputs: Mapping[str, str] = field(default_factory=dict)  # a column for each name
    scales: Mapping[str, float] = field(default_factory=dict)  # a factor for each column

    @classmethod
    def of(cls, keywords: Mapping[str, object]) -> "Reading":
        """From the further keywords of a public function."""
        known = [option.name for option in fields(cls)]
        for name in keywords:
            if name not in known:
                raise unknown("keyword", name, known)
        return cls(**keywords)  # type: ignore[arg-type]

    def __post_init__(self) -> None:
        for name in ("columns", "missing"):
            if isinstance(getattr(self, name), str):
                object.__setattr__(self, name, [getattr(self, name)])
        for column, factor in self.scales.items():
            if not (isinstance(factor, int | float) and math.isfinite(factor) and factor):
                raise InputError(f"--scale needs a finite factor other than 0 for {column!r}, not {factor!r}")
        if self.time is not None and self.rate is not None:
            raise InputError("give --time or --rate, not both")
        if self.rate is not None and not (math.isfinite(self.rate) and self.rate > 0):
            raise InputError(f"--rate must be a positive number of rows in a unit of time, not {self.rate}")
        if self.header_row is not None and self.header_row < 0:
            raise InputError("--header-row counts from 1, and is 0 for a file with no header")
        for flag, value, choices in (
            ("--time-unit", self.time_unit, (*UNITS, "d")),
            ("--date-order", self.date_order, ("dmy", "mdy", "ymd")),
            ("--repeats", self.repeats, ("first", "last", "all")),
            ("--blank-rows", self.blank_rows, ("skip", "missing")),
            ("--decimal", self.decimal, (".", ",")),
        ):
            if value is not None and value not in choices:
                raise unknown(flag, value, choices)
