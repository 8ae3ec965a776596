"""Traced scalars and arrays, elementary functions and linear algebra. No SymPy, no LLVM."""
