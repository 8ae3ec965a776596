"""From a PSS/E or MATPOWER case to a study of its machines. docs/power.md gives the method."""
