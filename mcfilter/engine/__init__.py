"""Chunks of realizations: scheduling their steps, running them here or on a cluster, and storing them."""
