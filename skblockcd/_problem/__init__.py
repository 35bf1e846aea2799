"""A problem is a data fit (design matrix x loss) and a penalty, with a certificate."""

from skblockcd._problem.datafit import DataFit, Point
from skblockcd._problem.local import LocalDataFit, LocalPoint
from skblockcd._problem.problem import Iterate, Problem

__all__ = ["DataFit", "Iterate", "LocalDataFit", "LocalPoint", "Point", "Problem"]
