"""
From genes to survival curves
=============================

A Cox lasso picks a few of 2,000 simulated genes, while age stays in the model unpenalized. On new
patients, its curves are set beside the share that really survived.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skblockcd import BlockCoxRegressorCV
from skblockcd.plotting import CrossValidationDisplay

random, n = np.random.default_rng(0), 900
patients = pd.DataFrame(random.normal(size=(n, 2000))).add_prefix("gene")
age = random.integers(40, 85, n)
risk = patients.iloc[:, :4] @ [0.8, -0.7, 0.6, 0.5] + 0.04 * (age - 60)
patients = patients.assign(age=age)
death, last_visit = random.exponential(6 * np.exp(-risk)), random.uniform(2, 12, n)
y = np.column_stack([np.minimum(death, last_visit), death < last_visit])
train, test = slice(300), slice(300, None)

search = BlockCoxRegressorCV(standardize=True, penalty_weights={"age": 0}, early_stopping=True)
search.fit(patients[train], y[train])
print(f"genes and age in use: {len(search.active_features_)}")
print(f"concordance on new patients: {search.score(patients[test], y[test]):.2f}")

# %%
# The new patients are cut into thirds by their risk score. The dotted lines are what happened.

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
CrossValidationDisplay.from_estimator(search, ax=left)
years = np.linspace(0, 10, 101)
curves = search.predict_survival(patients[test], years)
thirds = np.array_split(np.argsort(search.predict(patients[test])), 3)
for rows, name in zip(thirds, ["low risk", "middle", "high risk"], strict=True):
    (line,) = right.plot(years, curves[rows].mean(axis=0), label=name)
    alive = (np.asarray(death)[test][rows, None] > years).mean(axis=0)
    right.plot(years, alive, ":", color=line.get_color())
right.set(xlabel="years", ylabel="share alive", ylim=(0, 1))
right.legend()
plt.show()
