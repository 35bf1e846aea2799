"""The kinks of a problem as an interior-point method sees them: pairs whose product goes to zero.

`linearize` gives a pair's Newton equations as ``dual step = curvature * primal step + constant``.
`complete` then finds the pair's own step, `reach` how far it can go, and `advance` takes it.
"""

import numpy as np

from skblockcd._typing import Array


class Samples:
    """A loss whose derivative is ``loss_curvature * error``, clipped on one side of each sample.

    ``slack`` is the derivative's distance from its ``edge``, and ``clipped`` is cut off the error.
    """

    _step: tuple[Array, Array]

    def __init__(
        self, errors: Array, edge: Array, side: Array, loss_curvature: float, product: float
    ) -> None:
        self._edge, self._side, self._loss_curvature = edge, side, loss_curvature
        inward = side * (errors - edge / loss_curvature)
        larger = 0.5 * (np.abs(inward) + np.sqrt(inward**2 + 4.0 * product / loss_curvature))
        self.slack = np.where(inward > 0.0, loss_curvature * larger, product / larger)
        self.clipped = product / self.slack

    def derivative(self) -> Array:
        return self._edge + self._side * self.slack

    def curvature(self) -> Array:
        return self.slack / (self.clipped + self.slack / self._loss_curvature)

    def products(self, length: float = 0.0) -> Array:
        if not length:
            return self.slack * self.clipped
        return (self.slack + length * self._step[0]) * (self.clipped + length * self._step[1])

    def linearize(self, product: float | None) -> Array:
        """Aim at this product, allowing for the last step's second order; or else at zero."""
        miss = -self.products()
        if product is not None:
            miss += product - self._step[0] * self._step[1]
        self._constant = miss / (self.clipped + self.slack / self._loss_curvature)
        return self._side * self._constant

    def complete(self, score_step: Array) -> None:
        inward = self._side * score_step
        slack_step = self._constant + self.curvature() * inward
        self._step = slack_step, slack_step / self._loss_curvature - inward

    def reach(self) -> float:
        fall = min((self._step[0] / self.slack).min(), (self._step[1] / self.clipped).min())
        return 1.0 / max(-fall, 1e-3)

    def advance(self, length: float) -> None:
        self.slack += length * self._step[0]
        self.clipped += length * self._step[1]


class Norms:
    """The terms ``weight * ||x||`` of runs of coordinates, as second-order cones.

    The pair is (a bound on ||x||, x) and (weight, -subgradient), each a scalar and a vector. It is
    scaled as in Nesterov and Todd, "Primal-Dual Interior-Point Methods for Self-Scaled Cones".
    """

    _steps: tuple[tuple[Array, Array], tuple[Array, Array]]

    def __init__(
        self, places: Array, sizes: Array, weights: Array, x: Array, product: float
    ) -> None:
        self.places, self.sizes, self._firsts = places, sizes, sizes.cumsum() - sizes
        bound = (
            0.5 * product + np.sqrt(0.25 * product**2 + weights**2 * self.sum(x * x))
        ) / weights
        self._primal, self._dual = (bound, x), (weights, -self.spread(weights / bound) * x)

    def sum(self, values: Array) -> Array:
        return values if len(values) == len(self.sizes) else np.add.reduceat(values, self._firsts)

    def spread(self, values: Array) -> Array:
        return values if len(values) == len(self.places) else values.repeat(self.sizes)

    def subgradient(self) -> Array:
        return -self._dual[1]

    def is_zero(self) -> Array:
        """For each coordinate, whether its run is nearer to zero than its dual is to its limit."""
        costs = self._dual[0] * np.sqrt(self.sum(self._primal[1] ** 2))
        room = 1.0 - np.sqrt(self.sum(self._dual[1] ** 2)) / self._dual[0]
        return self.spread(costs < room * costs.mean())

    def products(self, length: float = 0.0) -> Array:
        (t, x), (a, s) = self._moved(length)
        return t * a + self.sum(x * s)

    def curvature(self) -> tuple[Array, Array]:
        """Each run's Hessian is ``stiffness * (I - v v^T / (1/2 + v . v))``. Returns both."""
        (t, x), (a, s) = self._primal, self._dual
        primal, dual = np.sqrt(self._determinant(t, x)), np.sqrt(self._determinant(a, s))
        norm = np.sqrt(2.0 + 2.0 * self.products() / (primal * dual))
        self._head = (a / dual + t / primal) / norm
        self._tail = s / self.spread(dual * norm) - x / self.spread(primal * norm)
        self._stiffness = dual / primal
        return self._stiffness, self._tail

    def linearize(self, product: float | None) -> Array:
        """As `Samples.linearize`. `curvature` comes first."""
        head, tail = self._dual
        if product is not None:
            (p, u), (d, v) = self._scale(self._steps[0], 1), self._scale(self._steps[1], -1)
            aim = product - p * d - self.sum(u * v), -self.spread(p) * v - self.spread(d) * u
            # Divide by the scaled point, in the cone's own algebra.
            first, rest = self._scale(self._primal, 1)
            along = (first * aim[0] - self.sum(rest * aim[1])) / self._determinant(first, rest)
            added = self._scale(
                (along, (aim[1] - self.spread(along) * rest) / self.spread(first)), 1
            )
            head, tail = head - added[0], tail - added[1]
        self._miss = head
        share = 2.0 * self._head * head / (2.0 * self._head**2 - 1.0)
        self._constant = tail - self.spread(share) * self._tail
        return self._constant

    def complete(self, step: Array) -> None:
        along, scale = self.sum(self._tail * step), 2.0 * self._head**2 - 1.0
        bound_step = (-self._miss / self._stiffness - 2.0 * self._head * along) / scale
        product = self.spread(self._stiffness) * (
            step - self.spread(2.0 * along / scale) * self._tail
        )
        self._steps = (bound_step, step), (0.0 * along, -product - self._constant)

    def reach(self) -> float:
        fastest = 1e-3
        for (t, x), (dt, dx) in zip((self._primal, self._dual), self._steps, strict=True):
            # The determinant along the step is c + 2 b length + a length^2.
            a, b, c = (
                dt * dt - self.sum(dx * dx),
                t * dt - self.sum(x * dx),
                self._determinant(t, x),
            )
            fastest = max(fastest, ((np.sqrt(np.maximum(b * b - a * c, 0.0)) - b) / c).max())
        return 1.0 / fastest

    def advance(self, length: float) -> None:
        self._primal, self._dual = self._moved(length)

    def _moved(self, length: float) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        if not length:
            return self._primal, self._dual
        (t, x), (a, s), ((dt, dx), (_, ds)) = self._primal, self._dual, self._steps
        return (t + length * dt, x + length * dx), (a, s + length * ds)

    def _determinant(self, head: Array, tail: Array) -> Array:
        size = np.sqrt(self.sum(tail * tail))
        return np.maximum(head - size, 1e-16 * head) * (head + size)

    def _scale(self, pair: tuple[Array, Array], power: int) -> tuple[Array, Array]:
        """Multiply by the scaling matrix, or by its inverse."""
        (head, tail), v = pair, power * self._tail
        along, factor = self.sum(v * tail), self._stiffness ** (0.5 * power)
        tail = tail + self.spread(head + along / (1.0 + self._head)) * v
        return factor * (self._head * head + along), self.spread(factor) * tail
