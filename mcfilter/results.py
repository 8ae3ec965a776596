"""A run's results: its tables, its leaderboard and its figures."""

import os
from pathlib import Path

from mcfilter.tables.results import Tables, opened


class Results(Tables):
    pass


def load(folder: str | os.PathLike[str]) -> Results:
    """The results stored in a folder. They stay as they are now, even if a later run replaces the files."""
    return Results(opened(Path(folder)), Path(folder))
