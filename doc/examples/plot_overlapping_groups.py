"""
Pathways that share genes
=========================

With ``overlap=True`` a gene may be in several groups, and the model chooses whole pathways.

Each of these 20 simulated pathways shares five of its 15 genes with the next. Two of them matter.
The concave MCP penalty lets in fewer false pathways than the lasso would.
"""

import matplotlib.pyplot as plt
import numpy as np

from skblockcd import BlockLassoCV

random = np.random.default_rng(0)
genes = random.normal(size=(150, 205))
pathways = {f"pathway {k}": range(10 * k, 10 * k + 15) for k in range(20)}
truth = np.zeros(205)
for name in ("pathway 4", "pathway 13"):
    truth[pathways[name]] = random.normal(size=15)
y = genes @ truth + 2 * random.normal(size=150)

model = BlockLassoCV(groups=pathways, overlap=True, penalty="mcp").fit(genes, y)
print(model.active_groups_)

# %%
# ``coef_`` is the sum of the parts in ``group_coefs_``. A chosen pathway keeps the genes that it
# shares with those that were dropped.

_, axes = plt.subplots(layout="constrained")
axes.plot(truth, ".", color="grey", label="true coefficient")
for name, part in model.group_coefs_.items():
    axes.bar(pathways[name], part[pathways[name]], label=name)
axes.set(xlabel="gene", ylabel="coefficient")
axes.legend()
plt.show()
