"""Running the standard benchmarks beside their published values."""
