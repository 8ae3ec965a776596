"""What each table records about the run that made it."""

import hashlib
import json
import platform
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from mcfilter.errors import InputError
from mcfilter.tables.schemas import FORMAT_VERSION, METADATA_KEY
from mcfilter.version import __version__

_PACKAGES = ("numpy", "numba", "llvmlite", "sympy", "scipy", "pyarrow")


def processor_name() -> str:
    with suppress(OSError, KeyError):
        first = Path("/proc/cpuinfo").read_text().split("\n\n")[0]
        facts = {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in first.splitlines())}
        return f"{facts['model name']} (family {facts['cpu family']}, model {facts['model']})"
    return platform.processor() or platform.machine()


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def case_settings(study: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Each case's keys in full, from a resolved study."""
    common = {key: value for key, value in study.items() if key != "cases"}
    return {case["name"]: common | case for case in study["cases"]}


def declared_states(settings: dict[str, Any]) -> dict[str, list[str]]:
    """Each state as a case's model declares it, with the states of the tables that it stands for."""
    found = {}
    for entry in (*settings["model"]["states"], *settings["estimate"]):
        name, _, size = "".join(entry.split()).rstrip("]").partition("[")
        found[name] = [f"{name}{at}" for at in range(int(size))] if size else [name]
    return found


def study_identity(study: dict[str, Any]) -> str:
    """Equal for two resolved studies that differ at most in how many realizations they run."""
    return _digest([study["name"], [_simulated(own) | {"realizations": 0} for own in case_settings(study).values()]])


def _simulated(settings: dict[str, Any]) -> dict[str, Any]:
    """Without the keys that change no simulation."""
    initial = {key: value for key, value in settings["initial"].items() if key != "turns_with"}
    return {key: value for key, value in settings.items() if key not in ("step_check", "optimum")} | {
        "initial": initial
    }


def describe_run(
    study: dict[str, Any], swept: list[str], numerics: list[str], notes: dict[str, dict[str, Any]]
) -> dict[str, Any]:
    """Each of the `notes` says something of some cases, by their names."""
    return {
        "format_version": FORMAT_VERSION,
        "run": _digest([study, numerics]),
        "study": study,
        "swept": swept,
        **notes,
        "versions": {"mcfilter": __version__, "python": platform.python_version()} | {p: version(p) for p in _PACKAGES},
        "processor": processor_name(),
    }


def read_metadata(source: Any, name: str) -> dict[str, Any]:
    try:
        metadata: dict[str, Any] = json.loads(pq.read_metadata(source).metadata[METADATA_KEY])
        stored = int(metadata["format_version"])
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{name} is damaged, or was not written by mcfilter; run the study again") from None
    if stored > FORMAT_VERSION:
        raise InputError(
            f"{name} has format version {stored}, which is newer than this mcfilter {__version__} reads "
            f"(up to {FORMAT_VERSION}); upgrade mcfilter"
        )
    return metadata
