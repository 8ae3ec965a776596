"""`--plugin FILE`: running a user's Python file, which registers filters."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib.machinery import SourceFileLoader
from importlib.util import module_from_spec, spec_from_loader
from pathlib import Path

from mcfilter.errors import InputError, located, users_code
from mcfilter.exchange.rerun import Plugin, using_plugins


def load_plugins(paths: Iterable[Path]) -> list[Plugin]:
    plugins = []
    for number, path in enumerate(paths):
        from mcfilter.filters.registry import registrations

        if not path.is_file():
            raise InputError(f"--plugin {path}: there is no such file")
        before, loader = registrations(), SourceFileLoader(f"mcfilter_plugin_{number}", str(path.absolute()))
        spec = spec_from_loader(loader.name, loader)
        assert spec is not None
        sys.path.append(str(path.absolute().parent))  # for the modules beside it
        module = sys.modules[loader.name] = module_from_spec(spec)
        try:
            with located(f"--plugin {path}"), users_code(f"--plugin {path}"):
                loader.exec_module(module)
        finally:
            del sys.modules[loader.name]  # so that its classes travel to a cluster by value
        names = frozenset(name for name, kind in registrations().items() if kind is not before.get(name))
        if not names:
            raise InputError(
                f'--plugin {path} registers no filter; end it with mcfilter.register_filter("name", Class)'
            )
        plugins.append(Plugin(path, names))
    return plugins


@contextmanager
def plugins_loaded(paths: Iterable[Path]) -> Iterator[None]:
    """Around the work of a command that takes --plugin. Its refusal of an unknown filter mentions that flag."""
    with using_plugins(load_plugins(paths)):
        try:
            yield
        except InputError as error:
            if "unknown filter " not in str(error):
                raise
            raise InputError(f"{error}. For a filter of your own, add --plugin FILE, which registers it") from None
