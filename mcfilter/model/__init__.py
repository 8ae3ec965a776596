"""Models and their mathematics, over numbers, SymPy expressions or traced values alike. No Numba, no files."""
