"""Rough times, in nanoseconds, for choosing how to hold the quadratic model."""

from typing import NamedTuple

from skblockcd._design.sparse import BLAS_DENSITY
from skblockcd._penalty import Layout
from skblockcd._problem import DataFit

# Work under this is not worth saving. It also makes every choice on a small problem independent
# of the number of rows, so that integer weights take the very steps that repeated rows take.
NEGLIGIBLE = 300_000.0
# A Hessian may have this many rows, or as many entries as X if that is more.
_ALWAYS_FITS = 2500


class Costs(NamedTuple):
    """To form the working set's Hessian, to sweep over its columns, and to take a gradient."""

    hessian: float
    sweep: float
    gradient: float
    hessian_fits: bool


def estimate_costs(datafit: DataFit, layout: Layout, n_entries: float, smooth: bool) -> Costs:
    """``n_entries`` is the number of entries stored in X."""
    size, n_samples, n_outputs = len(layout.features), datafit.n_samples, datafit.n_outputs
    n_pieces = 1 if datafit.loss.shift_invariant else n_outputs
    hessian = n_samples * size * (1.0 + 0.006 * size / n_pieces)
    if datafit.sparse:
        touched = float(datafit.counts[layout.features].sum())
        if touched < BLAS_DENSITY * size * n_samples:
            hessian = touched * touched / n_samples
        hessian += 10.0 * touched
        whole_features = n_outputs > 1 and (smooth or len(layout.blocks) < size)
        sweep = touched * (1.5 / min(n_outputs, 6) if whole_features else 1.5)
        gradient = n_entries * (1.0 + n_outputs / 8)
    else:
        sweep = 0.15 * n_samples * size
        gradient = n_entries * (0.3 if n_outputs == 1 else 1.0 + n_outputs / 20)
    hessian += size * size * (6.0 + size / 400)
    sweep += 30.0 * size + n_samples * n_outputs + 20_000.0
    gradient += 5.0 * n_samples * n_outputs + 100_000.0
    return Costs(hessian, sweep, gradient, size <= _ALWAYS_FITS or size * size <= n_entries)
