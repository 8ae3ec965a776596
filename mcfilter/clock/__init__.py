"""Time. Studies, recordings, input files, events, forecasts and live filters all get theirs from `clock.Clock`."""
