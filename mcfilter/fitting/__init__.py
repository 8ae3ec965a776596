"""A recording's likelihood as a function of a model's parameters, and its maximum."""
