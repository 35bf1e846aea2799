"""A fixed pseudo-random order, for solvers that must give the same result on every run."""

from skblockcd._compiled.jit import inlined
from skblockcd._typing import Array


@inlined
def shuffle(order: Array, count: int, state: int) -> int:
    """Permute ``order[:count]`` with a linear congruential generator; return its next state."""
    for last in range(count - 1, 0, -1):
        state = (state * 1664525 + 1013904223) & 0xFFFFFFFF
        other = (state * (last + 1)) >> 32
        order[last], order[other] = order[other], order[last]
    return state
