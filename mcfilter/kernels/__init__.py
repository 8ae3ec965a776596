"""From traced equations to vector machine code, and the Numba loops that call it. Knows no filter by name."""
