"""From a traced stage to vector machine code. Knows no model and no filter."""

from mcfilter.toolchain import check_numba

check_numba()
