"""The command that repeats a run, from the entry `rerun` of its metadata."""

import shlex
from collections.abc import Mapping


def rerun_command(needs: Mapping[str, list[str]]) -> str:
    """Quoted for a POSIX shell, so that users' names stay text."""
    return shlex.join(["mcfilter", "run", "study.toml", "--out", "again", *needs.get("arguments", [])])


def rerun_notes(needs: Mapping[str, list[str]]) -> list[str]:
    """What the reader must add to the command."""
    notes = [
        f"A Python program registered the filter {name!r}: add --plugin FILE, with a file that registers it."
        for name in needs.get("python_filters", [])
    ]
    notes += [
        f"A Python program gave the estimates {name!r}: save them, and add --estimates NAME=FILE."
        for name in needs.get("python_estimates", [])
    ]
    return notes
