"""One adapter a library. Each imports its library only in the process that runs it."""

from ..problem import Problem
from . import (
    adelie,
    celer,
    cyanure,
    glmnet,
    glum,
    ours,
    scikit_learn,
    scikit_survival,
    skein,
    skglm,
)
from .base import Contender

OURS = ours.DEFAULT
PEERS: list[Contender] = [
    *scikit_learn.SECOND_ORDER,
    *celer.CONTENDERS,
    *glmnet.CONTENDERS,
    *adelie.CONTENDERS,
    *glum.CONTENDERS,
    *scikit_survival.CONTENDERS,
    *cyanure.CONTENDERS,
    *skglm.CONTENDERS,
    *scikit_learn.FIRST_ORDER,
    *skein.CONTENDERS,
]
BY_NAME = {contender.name: contender for contender in [OURS, *PEERS]}


def peers_for(problem: Problem) -> list[Contender]:
    """Return the peers that can express a problem, likely winners first."""
    able = [peer for peer in PEERS if peer.can_solve(problem)]
    # The best time so far limits everyone after it, so the order only shortens the search.
    if problem.n_outputs > 1 and problem.l1_ratio > 0:
        able.sort(key=lambda peer: peer.library != "cyanure")
    if problem.loss == "poisson" and problem.X.shape[0] < problem.X.shape[1]:
        able.sort(key=lambda peer: "lead-in" not in peer.name)
    if problem.loss in ("tweedie", "gamma"):
        able.sort(key=lambda peer: peer.library == "glmnet")
    if problem.loss == "hinge" and problem.X.shape[0] > problem.X.shape[1]:
        able.sort(key=lambda peer: peer.name.endswith("dual"))
    return able
