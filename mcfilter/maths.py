"""The functions that a user's filter may apply to traced values, besides + - * / @, abs and whole powers."""

from mcfilter.filters.updates import condition, condition_linear
from mcfilter.trace.elementary import atan, atan2, cos, exp, log, power, sin, sqrt, tan, tanh, wrap
from mcfilter.trace.factors import cholesky
from mcfilter.trace.graph import if_less, maximum, minimum

__all__ = [
    "atan",
    "atan2",
    "cholesky",
    "condition",
    "condition_linear",
    "cos",
    "exp",
    "if_less",
    "log",
    "maximum",
    "minimum",
    "power",
    "sin",
    "sqrt",
    "tan",
    "tanh",
    "wrap",
]
