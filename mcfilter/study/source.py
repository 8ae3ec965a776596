"""Where a study comes from: a built-in name, a TOML file, or keys given in Python."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Mapping
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from mcfilter.errors import InputError, located, unknown
from mcfilter.text import decode, marked_encoding

MAX_FILE_BYTES = 50_000_000
Keys = dict[str, Any]  # a TOML table, before it is checked


class Study:
    """The keys of a study file, as keyword arguments. `model` may also be a Model. It is checked when it is used."""

    def __init__(self, /, **keys: Any) -> None:
        self._keys: dict[str, Any] = plain(keys)
        self._origin = ""

    @classmethod
    def read(cls, name_or_path: str | os.PathLike[str]) -> Study:
        """A built-in study, a built-in model with every default, or a TOML file."""
        text = study_text(name_or_path)
        with located(str(name_or_path)):
            study = cls(**{"name": Path(name_or_path).stem} | parse_toml(text))
        study._origin = str(name_or_path)
        return study

    def __repr__(self) -> str:
        return f"Study({', '.join(f'{key}={value!r}' for key, value in self._keys.items())})"


def plain(value: Any) -> Any:
    """A deep copy in TOML's own types, from tuples and NumPy values too."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.datetime64 | np.timedelta64):
        return str(value)  # `tolist` would give a bare count of nanoseconds
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [plain(item) for item in value] if isinstance(value, list | tuple | range) else value


@cache
def built_in(kind: str) -> dict[str, str]:
    """The text of each of the built-in "studies", "benchmarks", "values" or "models"."""
    entries = sorted((resources.files("mcfilter.study") / kind).iterdir(), key=lambda entry: entry.name)
    return {entry.name.removesuffix(".toml"): entry.read_text("utf-8") for entry in entries if ".toml" in entry.name}


def study_text(name_or_path: str | os.PathLike[str]) -> str:
    known = built_in("models") | built_in("benchmarks") | built_in("studies")
    if isinstance(name_or_path, str) and name_or_path in known:
        return known[name_or_path]
    path = Path(name_or_path)
    if str(name_or_path).replace("_", "-") in known and not path.exists():
        return known[str(name_or_path).replace("_", "-")]
    if not path.suffix and len(path.parts) <= 1 and not path.is_file():
        raise unknown("study", str(name_or_path), known)
    with located(str(path)):
        try:
            with path.open("rb") as file:
                content = file.read(MAX_FILE_BYTES + 1)
        except OSError as error:
            raise InputError(f"cannot read the study file: {error.strerror}") from None
        if len(content) > MAX_FILE_BYTES:
            raise InputError(f"a study file may hold at most {MAX_FILE_BYTES:,} bytes")
        return decode(content, marked_encoding(content) or "utf-8", "save the file as UTF-8")


def parse_toml(text: str) -> dict[str, Any]:
    try:
        keys = tomllib.loads(text)
        return plain(keys)
    except RecursionError:
        raise InputError("the TOML nests too deeply") from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}") from None
