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
        against = scores[:, 0] * (1.0 - 2.0 * y)
        losses = np.maximum(against, 0.0) + np.log1p(np.exp(-np.abs(against)))
    else:
        scores -= scores.max(axis=1, keepdims=True)
        own = scores[:, y, np.arange(len(y))]
        losses = np.log(np.exp(scores, out=scores).sum(axis=1)) - own
    return np.minimum(losses, _LARGEST_LOG_LOSS)


def squared_hinge(y: Array, scores: Array) -> Array:
    n_outputs = scores.shape[1]
    output_classes = np.arange(n_outputs) + (n_outputs == 1)
    scores *= np.where(y == output_classes[:, None], 1.0, -1.0)
    return np.square(np.maximum(1.0 - scores, 0.0)).sum(axis=1)


def tukey(y: Array, scores: Array, cutoff: float) -> Array:
    square = np.minimum(np.abs(y - scores[:, 0]) / cutoff, 1.0) ** 2
    return cutoff**2 / 6.0 * square * (3.0 - square * (3.0 - square))
