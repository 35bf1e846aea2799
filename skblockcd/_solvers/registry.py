"""Solver names, and their options."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from skblockcd._checks import check_parameter
from skblockcd._solvers.base import Solver
from skblockcd._solvers.cbpg import CyclicSolver
from skblockcd._solvers.mrbcd1 import NaiveMiniBatchSolver
from skblockcd._solvers.mrbcd2 import VarianceReducedSolver
from skblockcd._solvers.mrbcd3 import ActiveSetSolver
from skblockcd._solvers.rbpg import RandomizedSolver
from skblockcd._solvers.vm_bcd import VariableMetricSolver
from skblockcd._solvers.vrccd import CyclicVarianceReducedSolver
from skblockcd._solvers.working_set import WorkingSetSolver

SOLVERS: dict[str, type[Solver]] = {
    "working-set": WorkingSetSolver,
    "cbpg": CyclicSolver,
    "rbpg": RandomizedSolver,
    "mrbcd1": NaiveMiniBatchSolver,
    "mrbcd2": VarianceReducedSolver,
    "mrbcd3": ActiveSetSolver,
    "vrccd": CyclicVarianceReducedSolver,
    "vm-bcd": VariableMetricSolver,
}


def resolve_solver(name: str) -> str:
    """The name of the solver that runs when ``name`` is asked for."""
    return "working-set" if name == "auto" else name


def make_solver(name: str, options: Mapping[str, Any] | None, random_state: Any) -> Solver:
    """A new solver, with its options checked and their defaults filled in."""
    solver_class = SOLVERS[name]
    rules = solver_class.option_rules
    chosen = {key: default for key, (default, _) in rules.items()}
    for key, value in (options or {}).items():
        if key not in rules:
            raise ValueError(
                f"solver_options has the unknown key {key!r}. Solver {name!r} knows: "
                f"{', '.join(sorted(rules))}."
            )
        check_parameter(f"solver_options[{key!r}]", value, rules[key][1])
        chosen[key] = value
    return solver_class(chosen, make_generator(random_state) if solver_class.randomized else None)


def make_generator(random_state: Any) -> np.random.Generator:
    """A generator seeded by any form of ``random_state``."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    return np.random.default_rng(check_random_state(random_state).randint(2**31 - 1))
