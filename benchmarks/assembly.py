"""Check in the machine code that the hot loops are vectorized.

It compiles the kernels through ordinary fits, without the disk cache, whose code cannot be
inspected. For each kernel it counts the packed floating-point instructions by register width.
Loops over the entries of a sparse column with one output are left out: cache misses set their
speed. Our kernel for Gram matrices is for AVX-512; on other processors BLAS forms them.
"""

import re
import sys
from collections import Counter
from tempfile import TemporaryDirectory
from typing import Any

from .shared.datasets import chain_design
from .shared.environment import run_python
from .shared.markdown import table

_PACKED = re.compile(r"\bv?(?:f[n]?m(?:add|sub)\d*|mul|add|sub|div)p[sd]\b.*?%([xyz]mm)")
_BITS = {"xmm": 128, "ymm": 256, "zmm": 512}


def hot_kernels() -> dict[str, Any]:
    """Run fits that between them use every hot kernel, and return those kernels by their job."""
    from scipy.sparse import csr_array

    import skblockcd
    from skblockcd._design import compressed, gather, moments, products, skinny
    from skblockcd._losses import logistic, softmax, squared_hinge
    from skblockcd._solvers.working_set.explicit import active_set, cholesky
    from skblockcd._solvers.working_set.sweeps.kernel import sweep

    X, y = chain_design(3000, 400, n_classes=5)
    logistic_model = skblockcd.BlockMultinomialLogisticRegression
    for data in X, X.T.copy().T, csr_array(X * (abs(X) > 2)):
        logistic_model(1e-3, l1_ratio=1.0, groups=1).fit(data, y)
    logistic_model(1e-2, l1_ratio=1.0).fit(X, y > 1)
    skblockcd.GroupLassoSquaredHinge(0.1).fit(X, y > 1)
    skblockcd.BlockLasso(1e-2).fit(X, y)
    return {
        "softmax, with its exponentials": softmax.evaluate_softmax,
        "sigmoid, with its exponentials": logistic.evaluate_logistic,
        "entropy of the certificate": softmax.negative_entropy,
        "squared hinge": squared_hinge.evaluate_squared_hinge,
        "column moments": moments._sums_by_rows,
        "dense products with few vectors": skinny._dot_several,
        "dense products with one vector": skinny._dot_one,
        "dense combinations of lines": skinny._combine_one,
        "the same, for several outputs": skinny._combine_several,
        "gathering columns from rows": gather.gather_from_rows,
        "Gram matrices and Hessians": products._add_lower,
        "sparse products with several outputs": compressed._dot_vectors,
        "sparse combinations with several outputs": compressed._combine_vectors,
        "coordinate sweeps and Cholesky steps on a Hessian": active_set._rounds,
        "block sweep on columns": sweep,
        "Cholesky factorization": cholesky.factor_columns,
    }


def vector_table() -> str:
    """Tabulate each kernel's widest packed arithmetic, over all its compiled forms."""
    rows = []
    for job, kernel in hot_kernels().items():
        widths = Counter(_PACKED.findall("\n".join(kernel.inspect_asm().values())))
        widest = max(widths, key=_BITS.__getitem__, default=None)
        cells = [f"{_BITS[widest]} bits", str(widths[widest])] if widest else ["**none**", "0"]
        rows.append([job, *cells])
    return table(["kernel", "widest x86 vectors", "such arithmetic instructions"], rows)


def main() -> None:
    """Print the table."""
    if "--child" in sys.argv:
        print(vector_table(), end="")
        return
    with TemporaryDirectory() as cache:
        text = run_python("-m", "benchmarks.assembly", "--child", NUMBA_CACHE_DIR=cache)
    print(text)


if __name__ == "__main__":
    main()
