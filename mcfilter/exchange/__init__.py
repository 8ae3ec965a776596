"""Truths for other programs, and their estimates back."""
