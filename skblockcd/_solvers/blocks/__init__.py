"""What the papers' solvers share: blocks, the data in them, sampling and safeguards.

Their coefficients, gradients and metrics are outputs x features, in the order of a `Blocks`.
"""
