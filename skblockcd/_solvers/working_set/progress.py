"""What a solver has seen so far: the work that it has counted, and how its steps turned out.

Nothing here changes the solution or the certificate, only how soon they are reached.
"""

import math
from typing import Any

import numpy as np

from skblockcd._problem import DataFit, Point, Problem
from skblockcd._solvers.working_set.costs import NEGLIGIBLE

# Damping shortens steps that overshoot, and slows the last ones down. It falls tenfold after a
# full step and rises tenfold after a very short one. These are shares of the loss's curvature.
_LEAST_DAMPING = 1e-14
_MOST_DAMPING = 1.0
# Less than this would not shorten a step at all.
_FIRST_DAMPING = 1e-6
# After a failed step, speed no longer matters.
_DAMPING_AFTER_FAILURE = 1e-3
# After this many full steps in a row, the loss's own damping is what holds the fit back, as along
# nearly collinear columns. It then falls too.
_MANY_FULL_STEPS = 8
# A step under this share of its length shows that the quadratic model holds poorly.
_SHORT = 0.5
# One under this share raises the damping.
_VERY_SHORT = 0.3
# Above this relative violation, Newton's step would leave the region where its model holds.
_FAR = 0.2
# The first step is expected to take this many sweeps.
_FIRST_SWEEPS = 6.0
# Each later one takes this multiple of the last one's, or the second if those did not suffice.
_HARDER = 1.2
_FAR_HARDER = 2.5
# Columns of these magnitudes, and their products, are safe in float32.
_FLOAT32_RANGE = 1e-7, 1e7
# A fit that has taken this many steps may be held up by float32's rounding.
_MOST_FLOAT32_STEPS = 30


def _fits_float32(datafit: DataFit) -> bool:
    rms, sizes = datafit.scaling.rms, (datafit.null.loss, datafit.curvature_scale)
    low, high = _FLOAT32_RANGE
    outside = (rms > high) | ((rms < low) & (rms > 0.0))
    return all(low < math.sqrt(size) < high for size in sizes) and not outside.any()


class Progress:
    def __init__(self) -> None:
        #: Whether a step has failed, after which speed is no longer bought with risk.
        self.misled = False
        self.n_alphas = 0
        #: The sweeps over columns of this step and the one before, and of the next step or run.
        self.n_sweeps = self.earlier_sweeps = 0.0
        self.expected_sweeps = _FIRST_SWEEPS
        #: The steps of the last run that shared a Hessian.
        self.shared_hessian_steps = 0
        #: The inner solvers that have proved slow on this data, or that handed the problem on.
        self.ruled_out: set[type] = set()
        self._damping = _LEAST_DAMPING
        self._datafit: Any = None

    def begin(self, problem: Problem) -> None:
        """A new alpha, or run of alphas."""
        if problem.datafit is not self._datafit:
            self._datafit, self._fits_float32 = problem.datafit, _fits_float32(problem.datafit)
        self.n_alphas += 1
        #: The inner solvers that have done what they can at this alpha.
        self.finished: set[type] = set()
        #: Rough nanoseconds that its Newton steps have taken.
        self.newton_time = 0.0
        #: Where its first step began, and the inner solver that took its last one.
        self.start: Point | None = None
        self.last_method: type | None = None
        #: Whether its steps are those of a `Run`.
        self.in_run = False
        self.n_sweeps_in_run = 0.0
        self.restart()

    def restart(self) -> None:
        """Forget the steps at this alpha, since the next one begins somewhere else."""
        self.n_steps = self.n_short_steps = self._n_full_steps = 0
        #: The number of blocks in the last working set.
        self.last_size = 0
        self._is_cautious = False

    def begin_step(self, relative_violation: float) -> None:
        self.n_steps += 1
        self.earlier_sweeps, self.n_sweeps = self.n_sweeps, 0.0
        #: Each alpha's own caution, if a run has set them for this step.
        self.cautions: Any = None
        self._violation = min(relative_violation, 1.0)
        # Caution would give up the many samples that a clipped loss can skip.
        self._is_cautious |= self._violation > _FAR and not self._datafit.loss.clipped

    def damping(self) -> float:
        least, by_violation = self._datafit.loss.damping
        fading = 0.1 ** max(self._n_full_steps - _MANY_FULL_STEPS, 0)
        share = max(self._damping, fading * max(least, by_violation * self._violation))
        return share * self._datafit.curvature_scale

    def curvature(self, point: Point, index: int = 0) -> Any:
        """Cautious far from the solution, and less so as it nears, to converge superlinearly."""
        caution = 0.5 * math.sqrt(self._violation) if self._is_cautious else 0.0
        if self.cautions is not None:
            caution = self.cautions[index]
        return self._datafit.curvature(point, caution)

    def dtype(self, cost: float) -> Any:
        """The float type for work that would take ``cost``."""
        if self.misled or cost < NEGLIGIBLE or self.n_steps > _MOST_FLOAT32_STEPS:
            return np.float64
        return np.float32 if self._fits_float32 else np.float64

    def learn_from_failure(self) -> None:
        self.misled, self._damping = True, _DAMPING_AFTER_FAILURE

    def learn_from_sweeps(self, count: float, sufficed: bool) -> None:
        self.n_sweeps, self.n_sweeps_in_run = count, self.n_sweeps_in_run + count
        total = self.n_sweeps_in_run if self.in_run else count
        self.expected_sweeps = total * (_HARDER if sufficed else _FAR_HARDER)

    def learn_from_length(self, length: float) -> None:
        self._is_cautious |= length < 1.0
        self.n_short_steps += length < _SHORT
        self._n_full_steps = self._n_full_steps + 1 if length >= 1.0 else 0
        if length >= 1.0:
            self._damping = max(0.1 * self._damping, _LEAST_DAMPING)
        elif length < _VERY_SHORT:
            self._damping = min(max(10.0 * self._damping, _FIRST_DAMPING), _MOST_DAMPING)
