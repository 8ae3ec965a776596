"""The keys of one case, with their types, ranges and defaults."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from mcfilter.errors import InputError, unknown
from mcfilter.filters.schemes import SCHEMES

Positive = Annotated[float, Field(gt=0)]
Variance = Annotated[float, Field(ge=0)]


class Table(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, frozen=True, protected_namespaces=())

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, keys: Any) -> Any:
        for key in keys if isinstance(keys, dict) else ():
            if key not in cls.model_fields:
                raise unknown("key", key, cls.model_fields)
        return keys


class ModelTable(Table):
    """Model checks the shapes itself, since Python users reach it directly."""

    states: list[str]
    drift: list[Any]
    diffusion: list[Any] = []
    observation: list[Any]
    observation_noise: list[Any]
    angles: list[str] = []
    observed_angles: list[int] = []
    slip_angles: list[Any] = []
    units: dict[str, str] = {}
    definitions: dict[str, Any] = {}


class Initial(Table):
    mean: list[float]
    covariance: list[list[float]]
    truth: Literal["drawn", "fixed"] = "drawn"


class Observations(Table):
    kind: Literal["continuous", "sampled"] = "continuous"
    interval: Positive | None = None


class Event(Table):
    time: float
    add: dict[str, float] = {}
    set: dict[str, float] = {}
    known: bool = True


class Estimated(Table):
    mean: float
    variance: Variance
    diffusion: Variance = 0.0


class Published(Table):
    label: str
    max_error: dict[str, Positive]


class Settings(Table):
    name: str = Field(min_length=1)
    model: ModelTable
    filters: list[str] = Field(["ekf", "ukf"], min_length=1)
    realizations: int = Field(10_000, ge=1)
    seed: int = Field(1, ge=0)
    duration: Positive = 10.0
    dt: Positive = 0.005
    scheme: str = "heun"
    noise_substeps: int = Field(1, ge=1, le=256)
    record_interval: Positive | None = None
    keep_paths: int = Field(4, ge=0)
    start: float | None = None
    parameters: dict[str, float] = {}
    initial: Initial
    observations: Observations = Observations()
    events: list[Event] = []
    sweep: dict[str, Annotated[list[float], Field(min_length=1)]] = {}
    estimate: dict[str, Estimated] = {}
    published: list[Published] = []


def validated(keys: dict[str, Any]) -> Settings:
    try:
        settings = Settings.model_validate(keys)
    except ValidationError as error:
        raise InputError("; ".join(map(_described, error.errors()[:3]))) from None
    if settings.scheme not in SCHEMES:
        raise unknown("scheme", settings.scheme, SCHEMES)
    return settings


def _described(fault: Any) -> str:
    key = ".".join(map(str, fault["loc"]))
    if fault["type"] == "value_error":
        return f"{key}: {fault['ctx']['error']}" if key else str(fault["ctx"]["error"])
    if fault["type"] == "missing":
        return f"{key} is missing" + ("; give the prior's mean and covariance" if key == "initial" else "")
    if fault["type"] == "too_short":
        return f"{key} is empty; give at least one value"
    wanted = "Input should be a table" if fault["type"] in ("model_type", "dict_type") else fault["msg"]
    return f"{key} {wanted.removeprefix('Input ').removeprefix('String ')}, not {str(fault['input'])[:80]!r}"
