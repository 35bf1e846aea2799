"""The estimators: they validate, encode the target, build a problem and unpack its solution."""
