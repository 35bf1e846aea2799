"""The experiments of the four papers, rerun: `python -m benchmarks.papers [--data DIR]`."""
