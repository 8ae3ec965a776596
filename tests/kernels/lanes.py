"""Compiling any traced function and running it over arrays."""

import numpy as np

from mcfilter.compiler.direct import Vectorized


def on_lanes(function, *arrays):
    """`function` maps a vector of traced inputs to a list of outputs. Values keep their bits both ways."""
    return np.array(Vectorized(lambda _, inputs: list(function(inputs)), (len(arrays),))(np.column_stack(arrays)))
