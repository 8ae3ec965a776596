"""The flags that say how to read a recording, which `filter` and `fit` share."""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import Annotated

from typer import Option

from mcfilter.errors import InputError
from mcfilter.readers.options import Reading


def input_columns(texts: list[str]) -> dict[str, str]:
    pairs = [text.partition("=") for text in texts]
    if not all(name and equals for name, equals, _ in pairs) or len({pair[0] for pair in pairs}) < len(pairs):
        raise InputError(f"--input takes NAME=COLUMN, once for each input, not {texts}")
    return {name.strip(): column for name, _, column in pairs}


def scale_factors(texts: list[str]) -> dict[str, float]:
    """A factor may be a fraction, since a base is what one divides by."""
    factors = {}
    for text in texts:
        column, _, factor = text.rpartition("=")
        top, _, bottom = factor.partition("/")
        try:
            factors[column] = float(top) / float(bottom or 1)
        except (ValueError, ZeroDivisionError):
            raise InputError(f"--scale takes COLUMN=FACTOR, such as P=1/900, not {text!r}") from None
    return factors


def _reading(
    time: Annotated[str | None, Option(metavar="COLUMN", help="The column of times.")] = None,
    rate: Annotated[
        float | None, Option(metavar="N", help="Rows a second, or in one clock.unit; for no times.")
    ] = None,
    columns: Annotated[
        list[str] | None, Option("--column", metavar="COLUMN", help="Each observation, in the model's order.")
    ] = None,
    inputs: Annotated[list[str] | None, Option("--input", metavar="NAME=COLUMN", help="An input's column.")] = None,
    scales: Annotated[list[str] | None, Option("--scale", metavar="COLUMN=FACTOR", help="Multiply a column.")] = None,
    degrees: Annotated[
        bool, Option("--degrees", help="The observed angles (or, if none, all) are in degrees.")
    ] = False,
    time_unit: Annotated[str | None, Option(metavar="UNIT", help="Of the time column: ms, s, h, day...")] = None,
    date_order: Annotated[str | None, Option(metavar="dmy|mdy|ymd", help="Of a date's fields.")] = None,
    exact_times: Annotated[bool, Option("--exact-times", help="Do not even out a rounded clock.")] = False,
    sort: Annotated[bool, Option("--sort", help="Put the rows in order of time.")] = False,
    repeats: Annotated[str | None, Option(metavar="first|last|all", help="Rows to use where a time repeats.")] = None,
    missing: Annotated[list[str] | None, Option(metavar="TEXT", help="A cell that stands for no value.")] = None,
    blank_rows: Annotated[str | None, Option(metavar="skip|missing", help="What they mean under --rate.")] = None,
    decimal: Annotated[str | None, Option(metavar=".|,", help="The decimal mark.")] = None,
    separator: Annotated[str | None, Option(metavar="CHARACTER", help="Between cells; or tab, or space.")] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="Such as cp1251.")] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The workbook's sheet.")] = None,
    header_row: Annotated[int | None, Option(metavar="N", help="The header's row, from 1; 0 if there is none.")] = None,
) -> Reading:
    return Reading(
        time=time,
        rate=rate,
        columns=columns,
        degrees=degrees,
        time_unit=time_unit,
        date_order=date_order,
        exact_times=exact_times,
        sort=sort,
        repeats=repeats,
        missing=missing or (),
        blank_rows=blank_rows,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        sheet=sheet,
        header_row=header_row,
        inputs=input_columns(inputs or []),
        scales=scale_factors(scales or []),
    )


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with these flags in the place of its argument `reading`."""
    flags, own = signature(_reading).parameters, signature(command)

    @wraps(command)
    def with_flags(**given: object) -> None:
        reading = _reading(**{name: given.pop(name) for name in flags})  # type: ignore[arg-type]
        command(reading=reading, **given)

    listed = [*(each for each in own.parameters.values() if each.name != "reading"), *flags.values()]
    with_flags.__signature__ = own.replace(parameters=listed)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {each.name: each.annotation for each in listed}
    return with_flags
