"""Tuning the ranges in a filter's spec, on realizations of its own."""
