"""What a run needs, beyond its study.toml, to be repeated. The tables' metadata holds it, and the report shows it."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple


class Plugin(NamedTuple):
    path: Path
    filter_names: frozenset[str]  # those that it registered


_plugins: ContextVar[tuple[Plugin, ...]] = ContextVar("plugins", default=())


@contextmanager
def using_plugins(plugins: Iterable[Plugin]) -> Iterator[None]:
    """A run inside this block records that it needs these files."""
    token = _plugins.set(tuple(plugins))
    try:
        yield
    finally:
        _plugins.reset(token)


def _seen_from(folder: Path, file: str | os.PathLike[str]) -> str:
    """A relative path, which stays true when a project is moved with its results."""
    # The file's own name is kept, since a link's target may have another suffix or other modules beside it.
    target = Path(file).parent.resolve() / Path(file).name
    try:
        return Path(os.path.relpath(target, folder.resolve())).as_posix()
    except ValueError:  # on Windows, it is on another drive
        return target.as_posix()


def rerun_needs(
    folder: Path, users_filters: Iterable[str], estimates: Mapping[str, object], switches: Mapping[str, bool]
) -> dict[str, list[str]]:
    """The entry `rerun` of the metadata, without the parts that are empty.

    Its `arguments` follow `mcfilter run study.toml` in `folder`. The filters and estimates that no argument can give,
    because a Python program held them, are named in `python_filters` and `python_estimates`.

    `users_filters` names the study's filters that are not built in, `estimates` is the argument of `run`, and
    `switches` says of each flag whether it was given.
    """
    arguments: list[str] = []
    python_filters = set(users_filters)
    for plugin in _plugins.get():
        arguments += ["--plugin", _seen_from(folder, plugin.path)]
        python_filters -= plugin.filter_names

    python_estimates = []
    for name, source in estimates.items():
        if isinstance(source, str | os.PathLike) and "=" not in name:
            arguments += ["--estimates", f"{name}={_seen_from(folder, source)}"]
        else:
            python_estimates.append(name)

    arguments += [flag for flag, is_given in switches.items() if is_given]
    needs = {"arguments": arguments, "python_filters": sorted(python_filters), "python_estimates": python_estimates}
    return {key: value for key, value in needs.items() if value}
