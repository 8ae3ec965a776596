"""Monte Carlo benchmarks of nonlinear filters.

The names in `__all__`, and those of `mcfilter.maths`, are the public interface. Every other module is internal.
"""

import gc
from importlib import import_module
from typing import TYPE_CHECKING, Any

from mcfilter.version import __version__

if TYPE_CHECKING:
    from mcfilter.blocks.array_filter import ArrayFilter
    from mcfilter.blocks.gaussian import Gaussian
    from mcfilter.blocks.interface import Filter
    from mcfilter.errors import InputError
    from mcfilter.exchange.simulating import simulate
    from mcfilter.filters.registry import register_filter
    from mcfilter.fitting.fits import fit
    from mcfilter.fitting.surface import likelihood
    from mcfilter.model.embedding import lift
    from mcfilter.model.model import Model
    from mcfilter.recordings.filtering import filter_recording
    from mcfilter.recordings.live import online
    from mcfilter.recordings.simulating import simulate_recording
    from mcfilter.results import Results, load
    from mcfilter.running import run
    from mcfilter.study.source import Study

__all__ = [
    "ArrayFilter",
    "Filter",
    "Gaussian",
    "InputError",
    "Model",
    "Results",
    "Study",
    "__version__",
    "filter_recording",
    "fit",
    "lift",
    "likelihood",
    "load",
    "online",
    "register_filter",
    "run",
    "simulate",
    "simulate_recording",
]

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "ArrayFilter": "blocks.array_filter",
    "Filter": "blocks.interface",
    "Gaussian": "blocks.gaussian",
    "InputError": "errors",
    "Model": "model.model",
    "Results": "results",
    "Study": "study.source",
    "filter_recording": "recordings.filtering",
    "fit": "fitting.fits",
    "lift": "model.embedding",
    "likelihood": "fitting.surface",
    "load": "results",
    "online": "recordings.live",
    "register_filter": "filters.registry",
    "run": "running",
    "simulate": "exchange.simulating",
    "simulate_recording": "recordings.simulating",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mcfilter' has no attribute {name!r}")
    # The libraries make a million objects and no garbage, and collecting among them takes a quarter of the time.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return getattr(import_module(f"mcfilter.{_HOMES[name]}"), name)
    finally:
        if was_collecting:
            gc.enable()


def __dir__() -> list[str]:
    return __all__
