"""Minimizes the quadratic model through its Hessian, held as a matrix."""
