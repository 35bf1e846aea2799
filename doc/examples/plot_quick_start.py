"""
Quick start
===========

A multinomial model that picks whole pixels of handwritten digits, with the certificate that it is
optimal.
"""

from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

from skblockcd import BlockMultinomialLogisticRegression

X_train, X_test, y_train, y_test = train_test_split(*load_digits(return_X_y=True), random_state=0)
model = BlockMultinomialLogisticRegression(0.02, l1_ratio=1.0, groups=1, standardize=True)
model.fit(X_train, y_train)

print(f"pixels used: {len(model.active_groups_)} of {model.n_features_in_}")
print(f"test accuracy: {model.score(X_test, y_test):.3f}")
print(f"objective: {model.objective_:.6f}, at most {model.dual_gap_:.1e} above the optimum")
