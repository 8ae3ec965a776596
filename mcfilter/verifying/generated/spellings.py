"""Other ways to state the same study: with a clock and dates, and with expressions in place of numbers."""

from mcfilter.study.source import Keys
from mcfilter.verifying.generated.choices import Choices
from mcfilter.verifying.generated.plain.calendar import ORIGIN, date_of

_FACTOR = "two"  # a parameter; halving and doubling a number keeps its bits


def with_clock(keys: Keys, unit: str, event_times: list[float]) -> Keys:
    """Each event's time becomes a date."""
    pairs = zip(keys["events"], event_times, strict=True)
    events = [event | {"time": date_of(time, unit).to_pydatetime()} for event, time in pairs]
    return keys | {"clock": {"unit": unit, "origin": ORIGIN}, "events": events}


def _as_expression(value: object) -> object:
    """Each number in these lists and tables, but for zeros, which say that something is absent."""
    if isinstance(value, dict):
        return {key: _as_expression(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_as_expression(entry) for entry in value]
    if isinstance(value, float) and value:
        return f"{_FACTOR}*({value / 2!r})"
    return value


def with_expressions(keys: Keys) -> Keys:
    """The inputs' noise, the probability of a lost sample, the modes, the jumps and the [estimate] priors."""
    changed = keys | {
        "inputs": {name: table | {"noise": _as_expression(table["noise"])} for name, table in keys["inputs"].items()},
        "events": [event | {"add": _as_expression(event["add"])} for event in keys["events"]],
        "estimate": _as_expression(keys["estimate"]),
    }
    if "missing" in keys["observations"]:
        changed["observations"] = keys["observations"] | {"missing": _as_expression(keys["observations"]["missing"])}
    if "modes" in keys:
        changed["modes"] = _as_expression(keys["modes"])
    if changed == keys:
        return keys
    return changed | {"parameters": keys["parameters"] | {_FACTOR: 2.0}}


def respelled(keys: Keys, form: Choices, numbers: Choices) -> Keys:
    """Expressions may change the compiled code, so they go with the structure. A clock does not."""
    if form.chance(0.5):
        keys = with_expressions(keys)
    if numbers.chance(0.5):
        unit = numbers.pick("ms", "s", "min", "h", "day", "week")
        keys = with_clock(keys, unit, [event["time"] for event in keys["events"]])
    return keys
