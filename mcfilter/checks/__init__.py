"""The checks that say when a result may be wrong. `table` lists them, and every entry point consults it."""
