"""What a filter may use beside NumPy. The built-in filters use the same. docs/own-filter.md describes them."""

from mcfilter.blocks.circular import centred, wrap, wrapped
from mcfilter.blocks.conditioning import condition, condition_linear
from mcfilter.blocks.gaussian import Regression, Rooted, Step
from mcfilter.blocks.interface import Traits, Update
from mcfilter.blocks.sample import Fit
from mcfilter.blocks.smoothing import Backward
from mcfilter.blocks.updates import kalman_update, moment_update
from mcfilter.trace import elementary, graph
from mcfilter.trace.array import array_of, scalars
from mcfilter.trace.control import iterate, largest, map_rows, total
from mcfilter.trace.linalg import (
    cholesky,
    factored,
    inverse_root,
    solve_lower,
    solve_upper,
    symmetrized,
    triangularized,
)
from mcfilter.trace.ufuncs import broadcasting

sin, cos, tan = (broadcasting(each) for each in (elementary.sin, elementary.cos, elementary.tan))
atan, atan2, tanh = (broadcasting(each) for each in (elementary.atan, elementary.atan2, elementary.tanh))
exp, log = (broadcasting(each) for each in (elementary.exp, elementary.log))
sqrt, power = (broadcasting(each) for each in (elementary.sqrt, elementary.power))
minimum, maximum, if_less = (broadcasting(each) for each in (graph.minimum, graph.maximum, graph.if_less))

__all__ = [
    "Backward",
    "Fit",
    "Regression",
    "Rooted",
    "Step",
    "Traits",
    "Update",
    "array_of",
    "atan",
    "atan2",
    "centred",
    "cholesky",
    "condition",
    "condition_linear",
    "cos",
    "exp",
    "factored",
    "if_less",
    "inverse_root",
    "iterate",
    "kalman_update",
    "largest",
    "log",
    "map_rows",
    "maximum",
    "minimum",
    "moment_update",
    "power",
    "scalars",
    "sin",
    "solve_lower",
    "solve_upper",
    "sqrt",
    "symmetrized",
    "tan",
    "tanh",
    "total",
    "triangularized",
    "wrap",
    "wrapped",
]
