"""Print pip constraints that pin every dependency to the oldest version that is admitted."""

import re
from pathlib import Path

text = (Path(__file__).parents[1] / "pyproject.toml").read_text()
# These check the package; its users do not need them.
TOOLS = {"setuptools", "cvxpy", "hypothesis", "pytest", "pytest-xdist", "skglm"}
for name, version in re.findall(r'"([\w-]+)(?:\[[\w,]+\])?>=([\d.]+)"', text):
    if name not in TOOLS:
        print(f"{name}=={version}")
# The oldest matplotlib calls names that later versions deprecate.
print("pyparsing<3.3")
