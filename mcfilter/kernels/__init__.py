"""The stages of the truth, the filters and the scores, and the Numba loops that call them. Knows no filter by name."""
