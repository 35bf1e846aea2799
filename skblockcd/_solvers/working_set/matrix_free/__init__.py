"""Minimizes the quadratic model through products with its Hessian, which is never formed."""
