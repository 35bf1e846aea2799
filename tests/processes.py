"""Code that a test runs in a new process."""

import os
import subprocess
import sys
from pathlib import Path

import skblockcd

PACKAGE = Path(skblockcd.__file__).parent
FIT = """
import skblockcd
model = skblockcd.BlockLasso(0.05).fit([[-1.0], [1.0]], [0.0, 1.0])
assert abs(model.coef_[0] - 0.45) < 1e-9
"""


def run_python(code, *, count=1, cwd=PACKAGE.parent, **variables):
    """Return what the last process wrote to stderr. An empty variable is left unset."""
    environment = {name: value for name, value in (os.environ | variables).items() if value}
    options = {"cwd": cwd, "env": environment, "stderr": subprocess.PIPE, "text": True}
    processes = [subprocess.Popen([sys.executable, "-c", code], **options) for _ in range(count)]
    try:
        for process in processes:
            errors = process.communicate(timeout=900)[1]
            assert process.returncode == 0, errors
        return errors
    finally:
        for process in processes:
            process.kill()
