"""Benchmarks. They report ratios measured within one run, and assert nothing about time."""
