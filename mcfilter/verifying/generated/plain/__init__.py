"""A simulator, filters and statistics in plain NumPy. They import nothing from the rest of mcfilter."""
