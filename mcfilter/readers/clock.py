"""For `choosing`."""

from mcfilter.clock.clock import epoch_unit

__all__ = ["epoch_unit"]
