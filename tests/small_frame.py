"""A frame whose coded names are hard to trace to their variables."""

import numpy as np
import pandas as pd

random = np.random.default_rng(0)
# The column "a_b_x" comes from "a", though it looks as if it came from "a_b".
FRAME = pd.DataFrame(
    {
        "a": ["rare", *random.choice(["b_x", "c"], 59)],
        "a_b": random.choice(["y", "z"], 60),
        "u": random.uniform(1, 2, 60),
        "v": random.uniform(1, 2, 60),
    }
)
TARGET = 3.0 * (FRAME["a"] == "c") + 0.1 * random.normal(size=60)
