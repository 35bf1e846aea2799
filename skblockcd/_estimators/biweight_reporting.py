"""What a robust fit tells of itself."""

from skblockcd._estimators.reporting import Reported
from skblockcd._estimators.reports.biweight import biweight_estimate


class BiweightReported(Reported):
    """For the robust estimator at one alpha."""

    _estimate = staticmethod(biweight_estimate)
    _lists_references = True
