"""The default held-out losses: from y and models x outputs x samples, to models x samples."""

import numpy as np

from skblockcd._typing import Array

# scikit-learn's log loss has the same cap.
_LARGEST_LOG_LOSS = -np.log(np.finfo(np.float64).eps)


def squared_error(y: Array, scores: Array) -> Array:
    scores -= y.T
    return np.square(scores, out=scores).mean(axis=1)


def log_loss(y: Array, scores: Array) -> Array:
    if scores.shape[1] == 1:
        # In place, since new arrays would take longer than the arithmetic.
        against = np.multiply(scores, 1.0 - 2.0 * y, out=scores)[:, 0]
        np.minimum(against, _LARGEST_LOG_LOSS, out=against)
        return np.log1p(np.exp(against, out=against), out=against)
    scores -= scores.max(axis=1, keepdims=True)
    own = scores[:, y, np.arange(len(y))]
    return np.minimum(np.log(np.exp(scores, out=scores).sum(axis=1)) - own, _LARGEST_LOG_LOSS)


def squared_hinge(y: Array, scores: Array) -> Array:
    n_outputs = scores.shape[1]
    output_classes = np.arange(n_outputs) + (n_outputs == 1)
    scores *= np.where(y == output_classes[:, None], -1.0, 1.0)
    scores += 1.0
    return np.square(np.maximum(scores, 0.0, out=scores), out=scores).sum(axis=1)


def tukey(y: Array, scores: Array, cutoff: float) -> Array:
    square = np.minimum(np.abs(y - scores[:, 0]) / cutoff, 1.0) ** 2
    return cutoff**2 / 6.0 * square * (3.0 - square * (3.0 - square))
