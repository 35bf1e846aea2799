"""Benchmarks of skblockcd. Run one from the repository's root: `python -m benchmarks.NAME`.

race            time to equal accuracy, against other libraries
race.adapters   check that all of those libraries solve the same problem
searches        each library's cross-validation at its defaults
slow_calls      the default calls that take seconds to minutes
first_call      a new process, from its imports to a fitted model
compare         any two commits of this package, against each other
report          the tables, the summary and the chart of the comparisons
structures      ordered variables and overlapping groups
small_fits      default fits of small tables, against scikit-learn
frames          a fit from a frame with categories, against a coded matrix
scaling         time and memory as the data grows
assembly        whether the hot loops are vectorized
solvers         every solver at its defaults
papers          the experiments of the solvers' papers
robust          error under contamination, against lmrob and others
dask_fit        fits on Dask, beyond memory and against dask-glm
dask_shuffled   a fit on a merge of two parquet tables

`shared` holds what several of them use.
"""
