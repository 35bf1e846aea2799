"""Benchmarks of skblockcd. Run them from the repository's root: `python -m benchmarks.race`."""
