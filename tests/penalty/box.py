"""Bounds of every kind, for the twelve features of `tests.oracles`."""

import numpy as np

LOWER = np.array([-0.05, -np.inf, 0, -0.1, -0.02, 0, -np.inf, -1e6, -0.1, 0, -0.01, -0.3])
UPPER = np.array([0.05, 0.1, np.inf, 0, 0.03, 0, np.inf, 1e6, 0.1, 0.02, np.inf, 0.01])
