"""Reads an offset: a known term of each sample's scores."""

import numpy as np

from skblockcd._data.conversion import to_floats
from skblockcd._typing import Array, Data

# Beyond this, a score has too few digits left for the model's own part.
_LARGEST = 1e6


def shaped_offset(offset: Data, n_samples: int, n_outputs: int) -> Array:
    """As float64, samples x outputs. Its values are not checked here."""
    if np.isscalar(offset):
        offset = np.full((n_samples, n_outputs), offset)
    if not (type(offset) is np.ndarray and offset.dtype.kind in "fiub"):
        unchecked = {"ensure_2d": False, "ensure_all_finite": False, "ensure_min_samples": 0}
        offset = to_floats(offset, "offset", np.float64, **unchecked)
    check_offset_shape(offset.shape, n_samples, n_outputs)
    return offset.astype(np.float64, copy=False).reshape(n_samples, n_outputs)


def check_offset_shape(shape: tuple[int, ...], n_samples: int, n_outputs: int) -> None:
    if shape == (n_samples, n_outputs) or (shape, n_outputs) == ((n_samples,), 1):
        return
    wanted = f"({n_samples},): one value a sample"
    if n_outputs > 1:
        wanted = f"({n_samples}, {n_outputs}): one value for each sample and class"
    raise ValueError(f"offset has the shape {shape}, but needs {wanted}.")


def offset_for_fit(offset: Array, weights: Array | None, name: str = "offset") -> Array:
    """A row without weight is as good as dropped, so its offset may be anything."""
    if weights is not None and not weights.all():
        offset = np.where(weights[:, None] > 0.0, offset, 0.0)
    check_offset_values(offset, name)
    return offset


def add_offset(scores: Array, offset: Array) -> Array:
    """For predictions. A single score may be minus infinity, as at an exposure of zero."""
    check_offset_values(offset[offset != -np.inf] if offset.shape[1] == 1 else offset)
    return (scores + offset.reshape(scores.shape)).astype(scores.dtype, copy=False)


def check_offset_values(offset: Array, name: str = "offset") -> None:
    least, most = offset.min(initial=0.0), offset.max(initial=0.0)
    if least >= -_LARGEST and most <= _LARGEST:
        return
    if np.isnan(least):
        raise ValueError(f"{name} contains NaN. Fill in the missing values, or drop their rows.")
    if least == -np.inf:
        raise ValueError(
            f"{name} contains -inf, as the logarithm of a zero exposure does. Such rows say "
            "nothing of the model: drop them, or give them a sample_weight of 0."
        )
    if most == np.inf:
        raise ValueError(f"{name} contains infinity.")
    raise ValueError(
        f"{name} has values too large ({max(most, -least):g}). It is added to the scores, so for "
        "an exposure pass its logarithm."
    )
