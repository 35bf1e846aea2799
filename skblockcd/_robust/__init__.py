"""The high-breakdown start and the scale of an MM-estimator.

`pilot` finds, once for all alphas, which rows to trust. `start` fits the penalty to those rows at
one alpha and measures the scale there. `problem` is the bounded loss at that scale, and
`path` solves it along a grid of alphas. `remote` finds the start of Dask data.

Terms used throughout:

- scale: an M-scale of residuals, which estimates the standard deviation of the noise.
- spread: the typical size of y, about its median if there is an intercept.
- floor: the smallest scale allowed, below which residuals are rounding errors.
- cutoff: a tuning constant times a scale. Tukey's weight is zero beyond it.
- trust: a row's robustness weight, from 0 to 1, which multiplies its sample weight.
- gross entry: an entry of X that is orders of magnitude larger than the rest of its column.
"""
