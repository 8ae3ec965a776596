"""Numbers as text, with no more digits than their intervals support."""

import math

_MOST_DECIMALS = 6
_LARGE = 1e5


def _decimals(value: float, low: float, high: float) -> int:
    """Enough to show the interval's width to two digits, or one where it begins with a 4 or more."""
    width = high - low
    if not (math.isfinite(width) and width > 0):
        return 2 - math.floor(math.log10(abs(value))) if value else 0
    return min(-math.floor(math.log10(width / 4)), _MOST_DECIMALS - min(0, math.floor(math.log10(abs(value) or 1))))


def _rounded(value: float, decimals: int) -> str:
    if abs(value) >= _LARGE or decimals > 9:
        return f"{value:.{min(6, max(1, decimals + math.floor(math.log10(abs(value) or 1))))}e}"
    return f"{round(value, decimals) + 0.0:.{max(decimals, 0)}f}"


def digits(value: float, low: float, high: float) -> tuple[str, str, str]:
    """Each is empty where it is not a number."""
    if not math.isfinite(value):
        return "", "", ""
    decimals = _decimals(value, low, high)
    if 0 < low < high / 10:  # so wide a ratio would lose its lower end
        decimals = max(decimals, 1 - math.floor(math.log10(low)))
    first, second, third = (_rounded(each, decimals) if math.isfinite(each) else "" for each in (value, low, high))
    return first, second, third


def with_interval(value: float, low: float, high: float, unit: str = "") -> str:
    middle, lower, upper = digits(value, low, high)
    if low == high:
        return f"{value:.4g}{unit}"
    return middle + unit * bool(middle) + f" [{lower}, {upper}]" * bool(lower and upper)


def percent(share: float) -> str:
    """Never rounds a few realizations to none, or most to all."""
    if math.isnan(share):
        return ""
    if share in (0, 1):
        return f"{share:.0%}"
    return "<0.1%" if share < 0.001 else ">99.9%" if share > 0.999 else f"{share:.1%}"


def span(values: list[float], form: str) -> str:
    return " to ".join(dict.fromkeys(format(value, form) for value in (min(values), max(values))))


def duration(seconds: float) -> str:
    if math.isnan(seconds):
        return ""
    scale, unit = (1.0, "s") if seconds >= 1 else (1e3, "ms")
    return f"{float(f'{seconds * scale:.2g}'):f}".rstrip("0").rstrip(".") + f" {unit}"
