"""Filtering a recording."""
