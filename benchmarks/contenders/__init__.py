"""One adapter a library. Each imports its library only in the process that runs it."""

from . import adelie, celer, cyanure, glmnet, ours, scikit_learn, skein, skglm
from .base import Contender

OURS = ours.DEFAULT
# Likely winners come first, because the best time so far limits everyone after them.
PEERS: list[Contender] = [
    *scikit_learn.SECOND_ORDER,
    *celer.CONTENDERS,
    *glmnet.CONTENDERS,
    *adelie.CONTENDERS,
    *cyanure.CONTENDERS,
    *skglm.CONTENDERS,
    *scikit_learn.FIRST_ORDER,
    *skein.CONTENDERS,
    ours.VARIABLE_METRIC,
]
BY_NAME = {contender.name: contender for contender in [OURS, *PEERS]}
