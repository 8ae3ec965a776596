"""The same Monte Carlo study, written with other tools. Each file makes a function from a count to `Scores`."""
