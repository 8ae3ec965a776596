"""The types of numerical code. It is written for NumPy, and while it is traced these are traced stand-ins."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Scalar: TypeAlias = float
Floats: TypeAlias = NDArray[np.float64]  # of any shape
Vector: TypeAlias = Floats
Matrix: TypeAlias = Floats
Integers: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Objects: TypeAlias = NDArray[Any]  # of numbers, traced scalars, polynomials or SymPy expressions
Shape: TypeAlias = tuple[int, ...]
DType: TypeAlias = np.dtype[np.generic]

BOOLEAN: DType = np.dtype(np.bool_)
INTEGER: DType = np.dtype(np.int64)
FLOAT: DType = np.dtype(np.float64)
