"""Minimizes the quadratic model by block coordinate descent."""
