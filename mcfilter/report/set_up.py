"""What was run, in words."""

from typing import Any

import numpy as np

_MOST_NUMBERS = 12


def _shown(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_nested(own)}" for key, own in value.items() if own not in ({}, [], None))
    if not isinstance(value, list):
        return f"{value:.6g}" if isinstance(value, float) else str(value)
    if isinstance(value[0] if value else None, list) and sum(map(np.size, value)) > 3 * _MOST_NUMBERS < len(value) ** 2:
        return f"a {len(value)} by {np.size(value[0])} matrix"
    more = f", … {len(value)} in all" * (len(value) > _MOST_NUMBERS)
    return f"[{', '.join(map(_nested, value[:_MOST_NUMBERS]))}{more}]"


def _nested(value: Any) -> str:
    return f"{{{_shown(value)}}}" if isinstance(value, dict) else _shown(value)


def facts(settings: dict[str, Any]) -> dict[str, str]:
    """Of one case."""
    observations = settings["observations"]
    is_sampled = observations["kind"] == "sampled"
    scheme = "the transition" if settings["model"].get("transition") else settings["scheme"]
    fixed = {name: value for name, value in settings["parameters"].items() if name not in settings["sweep"]}
    clock = settings.get("clock") or {}
    unit = f" {clock['unit']}" if clock.get("unit") else ""
    listed = {
        "Clock": _shown(clock),
        "Parameters": _shown(fixed),
        "Swept": _shown(settings["sweep"]),
        "Prior": _shown(settings["initial"]),
        "Estimated": _shown(settings["estimate"]),
        "Inputs": _shown(settings.get("inputs", {})),
        "Sensors": f"sampled every {_shown(observations['interval'])}{unit}"
        if is_sampled
        else "continuous; v is white noise",
        "Lost samples": _shown(observations.get("missing", "")),
        "Modes": _shown(settings.get("modes", {})),
        "Events": "; ".join(map(_shown, settings["events"][:_MOST_NUMBERS])),
        "The truth's own": _shown(settings.get("truth", {})),
        "Scoring": _shown(settings.get("scoring", {})),
        "The floor": _shown(settings.get("optimum", {})),
        "Tuning": _shown(settings.get("tuning", {})),
        "Scheme": f"{scheme}, dt = {settings['dt']:g}{unit}, for a duration of {settings['duration']:g}{unit}",
        "Realizations": f"{settings['realizations']:,}, from seed {settings['seed']}",
    }
    return {name: text for name, text in listed.items() if text}
