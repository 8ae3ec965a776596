"""Reading users' tables of samples, in whatever form they come."""
