"""Layering a study's keys: the model's defaults, the file, a case, and lastly dotted overrides."""

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import sympy

from mcfilter.errors import InputError, located, unknown
from mcfilter.model.description import as_table
from mcfilter.model.model import Model
from mcfilter.study.schema import LAW_KEYS, FileKeys
from mcfilter.study.source import built_in, parse_toml, plain

# A later layer that gives one of these takes away the other.
_INSTEAD_OF = {"covariance": "variances", "drift": "transition", "diffusion": "noise"}
_INSTEAD_OF |= {other: key for key, other in _INSTEAD_OF.items()}
# A later layer that changes a `kind` takes away the keys that only other kinds take.
_KEYS_OF_KIND = LAW_KEYS | {"sampled": {"interval", "missing"}, "continuous": set()}


def parse_assignments(texts: Iterable[str]) -> dict[str, Any]:
    return dict(map(parse_assignment, texts))


def parse_assignment(text: str) -> tuple[str, Any]:
    """`key=value`, where the value is TOML or else a bare word."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise InputError(f"--set takes KEY=VALUE, such as parameters.phi=0.01, not {text!r}")
    try:
        return key, parse_toml(f"value = {value}")["value"]
    except InputError:
        return key, value


def with_shortcuts(overrides: Mapping[str, Any] | None, **shortcuts: Any) -> dict[str, Any]:
    """The overrides, and those of the top-level keys with flags of their own that were given."""
    if isinstance(shortcuts.get("filters"), str):
        shortcuts["filters"] = [shortcuts["filters"]]
    return {**(overrides or {}), **{key: value for key, value in shortcuts.items() if value is not None}}


def _for_kind(table: dict[str, Any], kind: object) -> dict[str, Any]:
    if not isinstance(kind, str) or kind not in _KEYS_OF_KIND or kind == table.get("kind", kind):
        return table
    foreign = set().union(*_KEYS_OF_KIND.values()) - _KEYS_OF_KIND[kind]
    return {key: value for key, value in table.items() if key not in foreign}


def merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Tables merge key by key. A list, a value or a whole model replaces what was there."""
    replaced = {_INSTEAD_OF[key] for key in over if key in _INSTEAD_OF and isinstance(over[key], list) and over[key]}
    replaced &= set(_INSTEAD_OF) if "states" in base else {"covariance", "variances"}  # a parameter may be called noise
    replaced |= (
        {"value"}
        if isinstance(over.get("file"), str)
        else {"file", *FileKeys.model_fields}
        if "value" in over and isinstance(base.get("file"), str)
        else set()
    )
    replaced |= {"turns_with"} if "mean" in over else set()  # a mean of one's own may allow for the turn already
    result = {key: value for key, value in base.items() if key not in replaced}
    result = _for_kind(result, over.get("kind"))
    for key, value in over.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = merged(base[key], value) if both_tables and not (key == "model" and "states" in value) else value
    return result


def layered(keys: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """One case's keys, over its model's defaults and under the overrides."""
    keys = plain(keys) | ({"model": overrides["model"]} if "model" in overrides else {})
    if isinstance(table := keys.get("model"), dict) and _holds_python(table):
        with located("model"):
            keys["model"] = Model(**table, parameters=keys.get("parameters"))
    keys = merged(_model_defaults(keys.pop("model", None)), keys)
    if isinstance(keys.get("sweep"), dict):
        keys["sweep"] = _dotted(keys["sweep"])
    _switch_optimum(keys, keys.pop("optimum", False))
    for key, value in overrides.items():
        if key == "optimum" and isinstance(value, bool):
            _switch_optimum(keys, value)
        elif key != "model":
            assign(keys, key, plain(value))
    _fill_in(keys)
    # A parameter that is set is no longer swept.
    pinned = {key.removeprefix("parameters.") for key in overrides if key.startswith("parameters.")}
    if isinstance(overrides.get("parameters"), Mapping):
        pinned |= set(overrides["parameters"])
    if isinstance(keys.get("sweep"), dict) and isinstance(keys.get("parameters"), dict):
        keys["sweep"] |= {name: [keys["parameters"][name]] for name in pinned & set(keys["sweep"])}
    if isinstance(keys.get("sweep"), dict):
        keys["sweep"] = _dotted(keys["sweep"])
        keys["sweep"] |= {key: [overrides[key]] for key in keys["sweep"] if "." in key and key in overrides}
        keys["sweep"] = _swept_for_kind(keys)
    return keys


def _holds_python(value: object) -> bool:
    """A function or a SymPy expression."""
    if isinstance(value, dict | list):
        return any(map(_holds_python, value.values() if isinstance(value, dict) else value))
    return callable(value) or isinstance(value, sympy.Basic | sympy.MatrixBase)


def _switch_optimum(keys: dict[str, Any], value: object) -> None:
    """True stands for the table as it is, or else for its defaults; and false for none."""
    held = keys.pop("optimum", {})
    if value is not False:
        keys["optimum"] = held if value is True else value


def _swept_for_kind(keys: dict[str, Any]) -> dict[str, Any]:
    """A case whose sensor is of a kind that it states does not sweep the keys of another."""
    truth = keys.get("truth")
    kind = truth["sensor"].get("kind") if isinstance(truth, dict) and isinstance(truth.get("sensor"), dict) else None
    foreign = set().union(*LAW_KEYS.values()) - LAW_KEYS[kind] if isinstance(kind, str) and kind in LAW_KEYS else set()
    return {
        key: values for key, values in keys["sweep"].items() if key not in {f"truth.sensor.{own}" for own in foreign}
    }


def _dotted(sweep: dict[str, Any]) -> dict[str, Any]:
    """TOML reads an unquoted truth.sensor.dof as tables within tables."""
    flat: dict[str, Any] = {}
    for key, value in sweep.items():
        inner = (
            {f"{key}.{name}": values for name, values in _dotted(value).items()} if isinstance(value, dict) else None
        )
        flat |= inner or {key: value}
    return flat


def _fill_in(keys: dict[str, Any]) -> None:
    """The defaults that depend on other keys."""
    truth = keys.get("truth")
    if isinstance(truth, dict) and isinstance(truth.get("model"), str | Model):
        defaults = _model_defaults(truth["model"])
        shared = keys.get("parameters") or {}
        own = {name: value for name, value in defaults.get("parameters", {}).items() if name not in shared}
        keys["truth"] = merged({"parameters": own}, truth) | {"model": defaults["model"]}
    if isinstance(keys["model"], dict) and "transition" in keys["model"]:
        period = {"kind": "sampled", "interval": keys.setdefault("dt", 1.0)}
        keys |= merged({"observations": period}, keys)


def _model_defaults(model: Any) -> dict[str, Any]:
    if isinstance(model, Model):
        return {"model": plain(as_table(model)), "parameters": plain(model.parameters)}
    if isinstance(model, str):
        return plain(_built_in_model(model))
    if model is None:
        raise InputError(f"model is missing; give a [model] table, or one of: {', '.join(built_in('models'))}")
    return {"model": model}


@cache
def _built_in_model(name: str) -> dict[str, Any]:
    models = built_in("models")
    if name not in models:
        raise unknown("model", name, models)
    return parse_toml(models[name])


def assign(keys: dict[str, Any], dotted: str, value: Any) -> None:
    *path, last = dotted.split(".")
    if dotted.startswith("sweep.truth."):
        path, last = ["sweep"], dotted.removeprefix("sweep.")
    holder: Any = keys
    for part in path:
        holder = holder.setdefault(part, {}) if isinstance(holder, dict) else holder[_index(holder, part, dotted)]
    if not isinstance(holder, dict):
        holder[_index(holder, last, dotted)] = value
    else:
        if path[-1:] in (["initial"], ["model"]) and value:
            holder.pop(_INSTEAD_OF.get(last), None)
            holder.pop("turns_with" if last == "mean" else None, None)
        if path[:1] == ["inputs"] and len(path) == 2:
            for key in {"file": ["value"], "value": ["file", *FileKeys.model_fields]}.get(last, []):
                holder.pop(key, None)
        for key in set(holder) - set(_for_kind(holder, value) if last == "kind" else holder):
            del holder[key]
        holder[last] = merged(holder, {last: value})[last] if value else value


def _index(holder: Any, part: str, dotted: str) -> int:
    if not isinstance(holder, list):
        raise InputError(f"cannot set {dotted}: {holder!r} is a value, with no {part!r} inside it")
    if not (part.isdecimal() and int(part) < len(holder)):
        raise InputError(f"cannot set {dotted}: {part!r} is no position in a list of {len(holder)}; count from 0")
    return int(part)
