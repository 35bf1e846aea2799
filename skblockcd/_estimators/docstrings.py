"""The parts of the estimators' docstrings that are the same for all of them."""

import inspect
from typing import TypeVar

Documented = TypeVar("Documented", bound=type)

PARTS = {
    "penalty_parameters": """\
overlap : bool, default=False
    Let ``groups`` given as lists share features. ``coef_`` is then a sum of one part for each
    group, and the penalty falls on the parts. See :doc:`/structure`.
group_ratio : float in [0, 1], default=None
    The share of the sparse penalty that falls on each group's norm; the rest falls on single
    coefficients. None means 1 if ``groups`` is given, and otherwise 0.
scale_groups : bool, default=True
    Multiply each group's norm by the square root of its number of features.
penalty_weights : array-like or dict, default=None
    One factor for each group (each feature, without groups), or a dict by group or column name
    with 1 for the rest. 0 leaves a group unpenalized, and ``inf`` excludes it.
penalty : {"lasso", "mcp", "scad"}, default="lasso"
    "mcp" and "scad" fold the sparse penalty concavely, so large coefficients are not shrunk.
gamma : float, default=None
    Where the folded penalty turns flat, in units of its threshold. None means 3 for "mcp"
    (which needs over 1) and 3.7 for "scad" (over 2).
positive : bool, default=False
    Keep all coefficients nonnegative, as ``lower_bounds=0`` does.
lower_bounds : float, array-like or dict, default=None
    The least value of the coefficients, in the units of ``coef_``, and at most 0: a number, one
    for each column of X, or a dict by column name. With a group norm each is 0 or infinite.
upper_bounds : float, array-like or dict, default=None
    Their largest value, which is at least 0, in the same forms.
fit_intercept : bool, default=True
    Fit an unpenalized intercept.
standardize : bool, default=False
    Penalize as if each column had unit weighted variance. ``coef_`` stays in the units of X.
    The levels of a categorical column share one scale.
categorical_features : {"auto", "from_dtype"}, array-like or None, default="auto"
    The columns to one-hot code. "auto" takes a frame's text and categories of text, and
    "from_dtype" also its categories of numbers. A list of names or indices, or a mask, also
    works on arrays. ``groups``, ``penalty_weights`` and the bounds refer to input columns.
    See :doc:`/frames`.
ordered_features : array-like, default=None
    The names or indices of columns to code in steps: numbers, ordered categories or Enums. Each
    level after the first gets a coefficient, its difference from the level before, so the lasso
    merges neighbouring levels. See :doc:`/structure`.""",
    "exposure_column": """\
exposure_column : str or int, default=None
    The name or index of a column of X that the mean is proportional to, such as the time at risk.
    Its logarithm is added to the scores, and it gets no coefficient. See :doc:`/counts`.""",
    "offset_column": """\
offset_column : str or int, default=None
    The name or index of a column of X that is added to the scores, and gets no coefficient.""",
    "groups_forms": """\
An int makes consecutive groups of that size. One label a feature makes groups in sorted
    label order. A list of lists, or a dict of lists by name, holds column indices or DataFrame
    column names; features left out follow as groups of one.
    To share features, set ``overlap``.""",
    "solver_parameters": """\
solver : str, default="auto"
    One of "auto", "working-set", "cbpg", "rbpg", "mrbcd1", "mrbcd2", "mrbcd3", "vrccd" and
    "vm-bcd". See :doc:`/solvers`.
solver_options : dict, default=None
    Options of that solver. An unknown key is an error that lists the known ones.
tol : float, default=1e-4
    A convex penalized fit stops when ``dual_gap_`` is at most ``tol`` times the lesser of the
    intercept-only model's objective and ten times its own. Any other stops with ``kkt_violation_``
    at most ``tol``.
max_iter : int, default=1000
    The most outer iterations.
random_state : int, RandomState or Generator, default=None
    Seeds the randomized solvers. "auto" gives the same result on every run without it.
verbose : int, default=0
    1 shows a progress bar.""",
    "warm_start": """\
warm_start : bool, default=False
    Start from the last fit's coefficients, if they have the right shape and are a better start.""",
    "class_weight": """\
class_weight : dict or "balanced", default=None
    Factors on the sample weights by class. "balanced" gives each class the same total weight.""",
    "cv_l1_ratio": """\
The share of the penalty that is sparse; the rest is ridge. Each value of a list gets its own
    grid of alphas, and the best pair is chosen.""",
    "cv_parameters": """\
alphas : int or array-like, default=100
    The alphas to try, or how many to space evenly in logarithm from `alpha_max` down. At most
    100,000.
eps : float, default=None
    The smallest alpha over the largest. None starts from the grid of `regularization_path`, and
    moves its end down if that finds a clearly better model; see :doc:`/paths`.
cv : int, splitter or iterable of splits, default=None
    None means 5 folds. A number of folds is stratified for a classifier, and is shuffled only for
    survival times.
scoring : str or callable, default=None
    Any scikit-learn scorer, in place of the default score. Higher is better.
n_jobs : int, default=None
    How many folds to fit at once: in threads, unless a joblib context names another backend.
rule : {"best", "1se"}, default="best"
    Choose the alpha with the best mean score, or the largest within one standard error of it.
fold_weights : {"equal", "size"}, default="equal"
    How the folds count in the mean score and its standard error: equally, or by their held-out
    weight.
early_stopping : bool, default=False
    Walk the folds down together, and stop once the mean score has clearly turned or flattened.
max_features : int, default=None
    End the walk before the first alpha at which a fold has more active features than this. The
    final model obeys it too. A categorical column counts once.""",
    "cv_attributes": """\
alpha_ : float
    The alpha that ``rule`` chose. The fitted model equals a fresh fit there.
alpha_1se_ : float
    The largest alpha whose mean score is within one standard error of the best.
l1_ratio_ : float
    The l1_ratio of the best score.
alphas_ : ndarray of shape (n_alphas,) or (n_l1_ratios, n_alphas)
    The alphas tried, descending; a matrix if each of several l1_ratios had its own grid.
    NaN follows where ``early_stopping`` or ``max_features`` ended one before the others.
cv_results_ : dict
    Scores and times of each pair of l1_ratio and alpha, with the keys of ``GridSearchCV``.
best_index_ : int
    The place in ``cv_results_`` of the pair that ``rule`` chose.
best_params_ : dict
    That pair's ``alpha`` and ``l1_ratio``.
best_score_ : float
    Its mean held-out score.""",
    "classifier_attributes": """\
classes_ : ndarray of shape (n_classes,)
    The sorted labels.
coef_ : ndarray of shape (n_classes, n_features)
    The coefficients. Two classes have one row, for ``classes_[1]``.
intercept_ : ndarray of shape (n_classes,)
    The intercepts. Two classes have one.""",
    "fit_attributes": """\
active_groups_ : ndarray
    The labels or names of the groups (features, without groups) with a nonzero coefficient.
objective_ : float
    The objective at the solution.
dual_gap_ : float
    An upper bound on how far ``objective_`` is above the optimum. NaN if the problem is
    unpenalized or not convex.
kkt_violation_ : float
    The largest block distance from stationarity, relative to the null model's gradient.
converged_ : bool
    Whether the fit met ``tol``.
n_iter_ : int
    The number of outer iterations.
solver_ : str
    The solver that ran.
history_ : dict of ndarray
    ``objective``, ``dual_gap``, ``kkt_violation``, ``time`` and cumulative
    ``n_partial_gradients``, after each outer iteration.
n_features_in_ : int
    The number of features seen in ``fit``.
feature_names_in_ : ndarray of shape (n_features,)
    Their names, if X had string column names.
coef_names_ : ndarray of str
    The name of each column of ``coef_``. A categorical column has one for each level.
coef_columns_ : ndarray of int
    The index of the input column that each column of ``coef_`` belongs to.
categories_ : dict
    The levels of each categorical or ordered column, by its name or index.
level_weights_ : dict
    For each of those columns, the training rows' weight (times exposure) at each level.
ordered_features_ : dict
    For each ordered column, the highest training value at each level. ``categories_`` has the
    lowest.
group_coefs_ : dict
    With ``overlap=True``, the nonzero parts of ``coef_`` by their group's name, each in its shape.
side_columns_ : dict
    The index of each input column that is no feature, by the parameter that names it.
feature_importances_ : ndarray of shape (n_features,)
    For each input column, the sum of its coefficients' absolute values.""",
}


def with_shared_docs(cls: Documented, own: dict[str, str] | None = None) -> Documented:
    """Replace each ``%(part)s`` in a class's docstring, by its family's ``own`` parts first."""
    if cls.__doc__:
        text = inspect.cleandoc(cls.__doc__)
        for name, part in [*(own or {}).items(), *PARTS.items()]:
            text = text.replace(f"%({name})s", part)
        cls.__doc__ = text
    return cls
