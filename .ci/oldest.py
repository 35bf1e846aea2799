"""Print pip constraints that pin every dependency to the oldest version that is admitted."""

import re
from pathlib import Path

text = (Path(__file__).parents[1] / "pyproject.toml").read_text()
requirements = text[text.index("dependencies = [") : text.index("test = [")]
for name, version in re.findall(r'"([\w-]+)(?:\[[\w,]+\])?>=([\d.]+)"', requirements):
    print(f"{name}=={version}")
