"""Lets the folds of a least-squares search on tall data share one pass over it.

Least squares sees rows only through their weighted means and covariances. Those are taken once for
each held-out block and added up for each fold. A few made-up rows with the same moments then stand
in for the fold's own, so nothing else needs to know.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from skblockcd._cv.splits import Split
from skblockcd._data.dataset import Dataset
from skblockcd._design import Design, make_design
from skblockcd._losses import Curvature
from skblockcd._typing import Array

# With fewer rows a column than this in a block, the made-up rows are not much fewer.
_ROWS_A_COLUMN = 4
# With fewer entries in X, a pass over it takes less time than making them.
_FEWEST_ENTRIES = 20_000
# Forming covariances loses too many digits of a column of which the others leave under this share.
_LEAST_UNEXPLAINED = 1e-6


class _Block(NamedTuple):
    """The moments of the columns of X and y. Their covariance is ``root.T @ root``."""

    weight: float
    #: As in `Dataset.count_samples`.
    n_rows: float
    mean: Array
    root: Array


def condensed(
    dataset: Dataset, splits: list[Split], *, held_out_too: bool
) -> tuple[Dataset, list[Split]]:
    """The whole and its splits, with small datasets in place of their rows where possible."""
    if not (_is_tall(dataset, len(splits)) and _is_partition(splits, len(dataset.y))):
        return dataset, splits
    blocks = [block for split in splits if (block := _measure(dataset.take(split.test)))]
    if len(blocks) < len(splits):
        return dataset, splits
    stand_ins = []
    for index, (block, split) in enumerate(zip(blocks, splits, strict=True)):
        training = _made_up(dataset, _merged(blocks[:index] + blocks[index + 1 :]))
        test = _made_up(dataset, block, block.weight / block.n_rows) if held_out_too else split.test
        stand_ins.append(split._replace(train=training, test=test))
    return _made_up(dataset, _merged(blocks)), stand_ins


def _is_tall(dataset: Dataset, n_splits: int) -> bool:
    if not (dataset.in_memory and isinstance(dataset.X, np.ndarray)) or dataset.offset is not None:
        return False
    n_columns = dataset.X.shape[1] + dataset.schema.n_targets
    is_tall = len(dataset.y) >= _ROWS_A_COLUMN * n_splits * n_columns
    return is_tall and n_splits > 1 and dataset.X.size >= _FEWEST_ENTRIES


def _is_partition(splits: list[Split], n_samples: int) -> bool:
    """Whether each row is held out once, and each fold trains once on all the others."""
    parts = [[split.test for split in splits], *((split.train, split.test) for split in splits)]
    return all(
        (np.bincount(np.concatenate(rows), minlength=n_samples) == 1).all() for rows in parts
    )


def _measure(rows: Dataset) -> _Block | None:
    """None if too few of the rows have weight."""
    joined, n_rows = np.column_stack([rows.X, rows.y]), rows.count_samples()
    if n_rows < 2 * joined.shape[1]:
        return None
    weights = np.ones(len(joined)) if rows.sample_weight is None else rows.sample_weight
    design = make_design(joined, weights / weights.sum(), center=True, standardize=False)
    varying, root = design.scaling.rms.nonzero()[0], np.zeros((joined.shape[1],) * 2)
    root[: len(varying), varying] = _root(design, varying)
    return _Block(float(weights.sum()), n_rows, design.scaling.offset, root)


def _root(design: Design, columns: Array) -> Array:
    with contextlib.suppress(np.linalg.LinAlgError):
        covariance = design.hessian(Curvature(None), columns, 0 * columns, 0, np.float64)
        lower = np.linalg.cholesky(covariance)
        if (lower.diagonal() ** 2 >= _LEAST_UNEXPLAINED * covariance.diagonal()).all():
            return lower.T
    return _triangle((design.centred_columns(columns) * design.root_weights).T)


def _triangle(rows: Array) -> Array:
    return np.asarray(np.linalg.qr(rows, mode="r"))


def _merged(blocks: list[_Block]) -> _Block:
    """A column that is constant stays exactly so."""
    weight, first = sum(block.weight for block in blocks), blocks[0].mean
    mean = first + sum(block.weight / weight * (block.mean - first) for block in blocks)
    parts = [np.sqrt(b.weight / weight) * np.vstack([b.root, b.mean - mean]) for b in blocks]
    root = _triangle(np.vstack(parts))
    return _Block(weight, sum(block.n_rows for block in blocks), mean, root)


def _made_up(like: Dataset, block: _Block, unit: float = 1.0) -> Dataset:
    """Rows on either side of the mean, and one at it, with whole weights that keep the count."""
    n_sides = 2 * len(block.root)
    each, rest = divmod(block.n_rows, n_sides)
    spread = block.root * np.sqrt(block.n_rows / (2.0 * each))
    rows = block.mean + np.vstack([spread, -spread, 0.0 * block.mean])
    X, y = np.split(rows, [like.X.shape[1]], axis=1)
    y, weights = y.reshape(len(y), *like.y.shape[1:]), np.append(np.full(n_sides, each), rest)
    return like._replace(X=X.copy(), y=y.copy(), sample_weight=unit * weights)
