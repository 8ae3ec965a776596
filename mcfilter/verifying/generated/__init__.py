"""Studies drawn from a seed, each held against oracles. docs/verify.md describes them."""
