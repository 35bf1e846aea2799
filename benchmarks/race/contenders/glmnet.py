"""R's glmnet, in an R process that already holds the data when the clock starts."""

import os
import signal
import subprocess
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from sklearn.model_selection import KFold

from ..problem import N_FOLDS, POWERS, Problem, Solution
from .base import Contender, Entry

_FAMILIES = {
    "squared": "'gaussian'",
    "logistic": "'binomial'",
    "poisson": "'poisson'",
    "tweedie": f"tweedie({POWERS['tweedie']})",
    "gamma": "Gamma(link='log')",
    "cox": "'cox'",
}


class _Interpreter:
    """An R process, started again after a fit had to be killed."""

    def __init__(self) -> None:
        self.process: subprocess.Popen[str] | None = None
        self.loaded: str | None = None

    def load(self, problem: Problem) -> None:
        if self.process is None:
            self.folder = TemporaryDirectory()
            script = Path(__file__).with_suffix(".R")
            self.process = subprocess.Popen(
                ["Rscript", script, self.folder.name], stdin=subprocess.PIPE,
                stdout=subprocess.PIPE, text=True, start_new_session=True,
            )  # fmt: skip
        if self.loaded == problem.name:
            return
        X = problem.X
        self.write("data", X.data if problem.is_sparse else X.T)
        if problem.is_sparse:
            self.write("indices", X.indices.astype(np.int32))
            self.write("indptr", X.indptr.astype(np.int32))
        self.run(f"X <- read_design(c{X.shape}, {_boolean(problem.is_sparse)})")
        self.loaded = problem.name

    def write(self, name: str, array: np.ndarray) -> None:
        array.tofile(Path(self.folder.name) / name)

    def read(self, name: str) -> np.ndarray:
        return np.fromfile(Path(self.folder.name) / name)

    def assign(self, name: str, vector: np.ndarray) -> None:
        self.write(name, vector.astype(np.float64))
        self.run(f"{name} <- read_array('{name}')")

    def run(self, line: str) -> None:
        assert self.process and self.process.stdin and self.process.stdout
        try:
            print(line, file=self.process.stdin, flush=True)
            if not self.process.stdout.readline():
                raise RuntimeError(f"R failed on: {line}")
        except BaseException:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
            self.process = self.loaded = None
            raise


R = _Interpreter()


def _boolean(value: bool) -> str:
    return str(value).upper()


def family(problem: Problem) -> str:
    """Return glmnet's argument `family`, and those that go with it."""
    if problem.n_outputs > 1:
        return f"'multinomial', type.multinomial='{'' if problem.is_grouped else 'un'}grouped'"
    return _FAMILIES[problem.loss]


def assign_folds(problem: Problem) -> None:
    """Give R everyone's folds, as `folds`."""
    sizes = [len(held_out) for _, held_out in KFold(N_FOLDS).split(problem.y)]
    R.assign("folds", np.repeat(1 + np.arange(N_FOLDS), sizes))


def read_models(problem: Problem, scale: float = 1.0) -> Solution:
    """Read R's `fit`, whose y was divided by `scale`."""
    R.run(f"write_models(fit, {_boolean(problem.mode == 'fit')})")
    models = scale * R.read("models").reshape(problem.n_outputs, problem.X.shape[1] + 1, -1).T
    chosen = int(R.read("chosen")[0]) - 1 if problem.mode == "cv" else None
    return Solution(models[:, 1:], models[:, 0], chosen)


def _prepare(
    problem: Problem, tol: float, threads: int, lead_in: bool = False, extra: str = ""
) -> Entry:
    # glmnet rescales a Gaussian y, which would upset the balance of the l1 and ridge terms.
    scale = problem.y.std() if problem.loss == "squared" else 1.0
    l1, ridge = problem.l1_ratio / scale, 1 - problem.l1_ratio
    R.load(problem)
    R.assign("y", problem.y.T / scale)
    if problem.loss == "cox":
        R.run("y <- matrix(y, ncol=2, dimnames=list(NULL, c('time', 'status')))")
    R.assign("lambda", (problem.lead_in() if lead_in else problem.alphas) * (l1 + ridge))
    # No path is cut short. A family object gets an outer loop in R, with its own tolerance.
    R.run(
        f"glmnet.control(fdev=0, devmax=1, mxit=10000, mxitnr=1000, epsnr={min(100 * tol, 1e-4)})"
    )
    if problem.offset is not None:
        R.assign("offset", problem.offset)
        extra += ", offset=offset"
    arguments = (
        f"X, y, family={family(problem)}, alpha={l1 / (l1 + ridge)}, lambda=lambda, thresh={tol}, "
        f"standardize=FALSE, maxit=1e9{extra}"
    )
    call = f"fit <- glmnet({arguments})"
    if problem.mode == "cv":
        assign_folds(problem)
        R.run(f"parallel <- use_cores({threads})")
        call = f"fit <- cv.glmnet({arguments}, foldid=folds, parallel=parallel)"

    return Entry(lambda: R.run(call), lambda _: read_models(problem, scale))


def _supports(p: Problem) -> bool:
    return not p.is_grouped or (p.group_size == 1 and p.n_outputs > 1)


def _covariance_supports(p: Problem) -> bool:
    # Below 500 features this is the default already.
    return _supports(p) and p.loss == "squared" and p.is_dense_and_tall and p.X.shape[1] >= 500


_contender = partial(
    Contender,
    library="glmnet",
    exponents=(4, 20),
    tight=13,
    threaded=False,
    native=False,
    losses=tuple(_FAMILIES),
)
CONTENDERS = [
    _contender("glmnet", supports=_supports, prepare=_prepare),
    _contender(
        "glmnet lead-in",
        supports=lambda p: _supports(p) and p.mode == "fit" and p.l1_ratio > 0,
        prepare=partial(_prepare, lead_in=True),
    ),
    _contender(
        "glmnet covariance",
        supports=_covariance_supports,
        prepare=partial(_prepare, extra=", type.gaussian='covariance'"),
    ),
]
