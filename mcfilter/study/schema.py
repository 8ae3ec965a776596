"""The keys of one case, with their types, ranges and defaults."""

from datetime import date
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Discriminator, Field, Tag, ValidationError, field_validator, model_validator

from mcfilter.blocks.interface import MAX_MEMBERS
from mcfilter.blocks.schemes import SCHEMES
from mcfilter.clock.dates import as_timestamp
from mcfilter.clock.units import UNITS
from mcfilter.errors import InputError, unknown

Positive = Annotated[float, Field(gt=0)]
Variance = Annotated[float, Field(ge=0)]
Chance = Annotated[float, Field(ge=0, le=1)]
MAX_MODES = 12


def _depth(value: Any) -> str:
    return (
        "<number>" if not isinstance(value, list) else "<matrix>" if value and isinstance(value[0], list) else "<list>"
    )


Numbers = Annotated[
    Annotated[float, Tag("<number>")]
    | Annotated[list[float], Tag("<list>")]
    | Annotated[list[list[float]], Tag("<matrix>")],
    Discriminator(_depth),
]


def _one_or_each(value: object) -> str:
    return "<list>" if isinstance(value, list) else "<number>"


Intervals = Annotated[
    Annotated[Positive, Tag("<number>")] | Annotated[list[Positive], Tag("<list>")], Discriminator(_one_or_each)
]


def _text_or_not(value: object) -> str:
    return "<text>" if isinstance(value, str) else "<number>"


# Each of these may be an expression of parameters.
_Text = Annotated[str, Tag("<text>")]
Entry = Annotated[Annotated[float, Tag("<number>")] | _Text, Discriminator(_text_or_not)]
VarianceEntry = Annotated[Annotated[Variance, Tag("<number>")] | _Text, Discriminator(_text_or_not)]
ChanceEntry = Annotated[Annotated[Chance, Tag("<number>")] | _Text, Discriminator(_text_or_not)]
Entries = Annotated[
    Annotated[Entry, Tag("<number>")] | Annotated[list[Entry], Tag("<list>")], Discriminator(_one_or_each)
]
Chances = Annotated[
    Annotated[ChanceEntry, Tag("<number>")] | Annotated[list[ChanceEntry], Tag("<list>")], Discriminator(_one_or_each)
]
ArrayEntries = Annotated[
    Annotated[Entry, Tag("<number>")]
    | Annotated[list[Entry], Tag("<list>")]
    | Annotated[list[list[Entry]], Tag("<matrix>")],
    Discriminator(_depth),
]


def texts_in(*entries: object) -> list[str]:
    """The expressions among these entries, or lists of them."""
    found = []
    for entry in entries:
        if isinstance(entry, list):
            found += texts_in(*entry)
        elif isinstance(entry, str):
            found.append(entry)
    return found


class Table(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, frozen=True, protected_namespaces=())

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, keys: Any) -> Any:
        for key in keys if isinstance(keys, dict) else ():
            if key not in cls.model_fields:
                raise unknown("key", key, cls.model_fields)
        return keys


AnyTable = TypeVar("AnyTable", bound=Table)


class ModelTable(Table):
    """Model checks the shapes itself, since Python users reach it directly."""

    states: list[str]
    drift: list[Any] | None = None
    transition: list[Any] | None = None
    diffusion: list[Any] = []
    noise: list[Any] | None = None
    observation: list[Any]
    observation_noise: list[Any] | None = None
    sensor: list[Any] | None = None
    inputs: list[str] | None = None
    angles: list[str] = []
    observed_angles: list[int] = []
    slip_angles: list[Any] = []
    units: dict[str, str] = {}
    definitions: dict[str, Any] = {}


class Start(Table):
    mean: list[Entries] | None = None
    covariance: list[list[Entry]] | None = None
    variances: list[Entries] | None = None

    @property
    def texts(self) -> list[str]:
        return texts_in(self.mean, self.covariance, self.variances)


class Initial(Start):
    mean: list[Entries]
    truth: Literal["drawn", "fixed"] = "drawn"
    turns_with: dict[str, str] | None = None


# The keys that each kind of sensor takes.
LAW_KEYS = {"gaussian": set(), "laplace": set(), "student": {"dof"}, "outliers": {"share", "scale"}}


class Sensor(Table):
    kind: Literal["gaussian", "student", "laplace", "outliers"] = "gaussian"
    dof: Positive | None = None
    share: Annotated[float, Field(ge=0, le=1)] | None = None
    scale: Positive | None = None


class Truth(Table):
    parameters: dict[str, Numbers] = {}
    substeps: int = Field(default=1, ge=1, le=10_000)
    initial: Start = Start()
    sensor: Sensor = Sensor()
    model: ModelTable | None = None


class FileKeys(Table):
    """How an input's file is read. Each does what the flag of that name does for a recording."""

    column: str | None = None
    time: str | None = None
    rate: Positive | None = None
    scale: float | None = None
    degrees: bool | None = None
    time_unit: str | None = None
    date_order: str | None = None
    exact_times: bool | None = None
    sort: bool | None = None
    repeats: str | None = None
    missing: list[str] | str | None = None
    blank_rows: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header_row: int | None = None


class Input(FileKeys):
    value: str | float | None = None
    noise: VarianceEntry = 0.0
    interval: Positive | None = None
    hold: bool | None = None
    stepwise: bool | None = None
    file: str | None = None


class Modes(Table):
    parameters: dict[str, list[ArrayEntries]] = Field(min_length=1)
    switching: list[list[Entry]] = Field(min_length=2, max_length=MAX_MODES)
    prior: list[ChanceEntry] | None = None


class ClockTable(Table):
    unit: str | None = None
    origin: str | None = None  # in ISO 8601, since the tables' metadata has no type for dates

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str | None) -> str | None:
        if unit is not None and unit not in UNITS:
            raise unknown("unit", unit, UNITS)
        return unit

    @field_validator("origin", mode="before")
    @classmethod
    def _as_text(cls, origin: object) -> str | None:
        if origin is None:
            return None
        return str(as_timestamp(origin if isinstance(origin, date) else str(origin)).isoformat())


class Scoring(Table):
    after: float | None = None
    at: Literal["steps", "samples"] = "steps"
    groups: dict[str, Annotated[list[str], Field(min_length=1)]] = {}
    proper: bool | None = None
    lost_track: dict[str, Positive] | None = None


class Tuning(Table):
    realizations: int = Field(default=256, ge=1, le=1_000_000)
    score: Literal["mse", "mae", "crps", "log_score"] = "mse"


class Optimum(Table):
    particles: int = Field(default=512, ge=2, le=MAX_MEMBERS)
    realizations: int = Field(default=128, ge=1)
    proposal: Literal["auto", "bootstrap", "guided"] = "auto"


class Expected(Table):
    """A figure that `mcfilter verify` checks. docs/verify.md gives the measures."""

    source: str
    measure: str
    value: float
    filter: str = ""
    of: str = "all"
    case: str | None = None
    against: str | None = None
    after: float | None = None
    factor: float = 1.0
    error: Variance = 0.0
    rounding: Variance = 0.0
    runs: Positive | None = None
    known_difference: str | None = None
    known_range: list[float] | None = Field(default=None, min_length=2, max_length=2)
    cap: Positive | None = None


class Benchmark(Table):
    recording: str | None = None
    reading: dict[str, Any] = {}
    free: list[str] | None = None
    positive: list[str] | None = None
    grid: dict[str, Any] | None = None
    expected: list[Expected] = Field(min_length=1)

    @field_validator("expected", mode="before")
    @classmethod
    def _spread(cls, groups: Any) -> Any:
        """A table with `values` stands for one figure for each of them, with its other keys in common."""
        try:
            return [
                {key: value for key, value in group.items() if key != "values"} | own
                for group in groups
                for own in group.get("values", [{}])
            ]
        except (AttributeError, TypeError):
            return groups


class Observations(Table):
    kind: Literal["continuous", "sampled"] = "continuous"
    interval: Intervals | None = None
    missing: Chances | None = None

    @property
    def has_losses(self) -> bool:
        return any(self.missing) if isinstance(self.missing, list) else bool(self.missing)


class Event(Table):
    time: float
    add: dict[str, Entries] = {}
    set: dict[str, Numbers] = {}
    known: bool = True


class Estimated(Table):
    mean: Entry
    variance: VarianceEntry
    diffusion: VarianceEntry = 0.0


class Published(Table):
    label: str
    max_error: dict[str, Positive]


class Settings(Table):
    name: str = Field(min_length=1)
    model: ModelTable
    filters: list[str] = Field(default=["ekf", "ukf"], min_length=1)
    realizations: int = Field(default=10_000, ge=1)
    seed: int = Field(default=1, ge=0)
    duration: Positive = 10.0
    dt: Positive = 0.005
    scheme: str = "heun"
    noise_substeps: int = Field(default=1, ge=1, le=256)
    record_interval: Positive | None = None
    keep_paths: int = Field(default=4, ge=0)
    start: float | None = None
    parameters: dict[str, Numbers] = {}
    initial: Initial
    observations: Observations = Observations()
    events: list[Event] = []
    sweep: dict[str, Annotated[list[float], Field(min_length=1)]] = {}
    estimate: dict[str, Estimated] = {}
    published: list[Published] = []
    # These are left out of a resolved study unless given, so that one from before them keeps its identity.
    scoring: Scoring | None = None
    truth: Truth | None = None
    inputs: dict[str, Input] | None = None
    step_check: bool | None = None
    optimum: Optimum | None = None
    tuning: Tuning | None = None
    modes: Modes | None = None
    benchmark: Benchmark | None = None
    clock: ClockTable | None = None
    simulation_start: float | None = None

    @property
    def filters_texts(self) -> list[str]:
        """The expressions of parameters, outside [model], that the filters depend on."""
        entries: list[object] = [self.initial.texts]
        entries += ([each.mean, each.variance] for each in self.estimate.values())
        entries += (each.noise for each in (self.inputs or {}).values())
        entries += (list(event.add.values()) for event in self.events if event.known)
        if self.modes:
            entries += [self.modes.switching, self.modes.prior, *self.modes.parameters.values()]
        return texts_in(entries)

    @property
    def texts(self) -> list[str]:
        """All the expressions outside the models."""
        entries: list[object] = [self.filters_texts, self.observations.missing, (self.truth or Truth()).initial.texts]
        entries += (each.value for each in (self.inputs or {}).values())
        entries += (each.diffusion for each in self.estimate.values())
        entries += (list(event.add.values()) for event in self.events)
        return texts_in(entries)


def checked(table: type[AnyTable], keys: Any) -> AnyTable:
    try:
        return table.model_validate(keys)
    except ValidationError as error:
        raise InputError("; ".join(map(_described, error.errors()[:3]))) from None


def validated(keys: dict[str, Any]) -> Settings:
    settings = checked(Settings, keys)
    if settings.scheme not in SCHEMES:
        raise unknown("scheme", settings.scheme, SCHEMES)
    return settings


def _described(fault: Any) -> str:
    key = ".".join(str(part) for part in fault["loc"] if part not in ("<number>", "<list>", "<matrix>", "<text>"))
    if fault["type"] == "value_error":
        return f"{key}: {fault['ctx']['error']}" if key else str(fault["ctx"]["error"])
    if fault["type"] == "missing":
        return f"{key} is missing" + ("; give the prior's mean and covariance" if key == "initial" else "")
    if fault["type"] == "too_short":
        return f"{key} is empty; give at least one value"
    wanted = "Input should be a table" if fault["type"] in ("model_type", "dict_type") else fault["msg"]
    return f"{key} {wanted.removeprefix('Input ').removeprefix('String ')}, not {str(fault['input'])[:80]!r}"
