"""Traced scalars and arrays, which stand in for NumPy's and record what is done to them. No SymPy, no LLVM."""

from mcfilter.trace import dispatch as dispatch  # importing it teaches NumPy the traced types
