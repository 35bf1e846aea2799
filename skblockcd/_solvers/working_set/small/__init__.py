"""Problems so small that every feature is in the working set.

Their steps take microseconds, far less than choosing and planning them would.
"""

from skblockcd._solvers.working_set.small.model import SmallModel, suits_small_model

__all__ = ["SmallModel", "suits_small_model"]
