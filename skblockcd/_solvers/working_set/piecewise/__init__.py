"""Methods for a clipped loss, such as the squared hinge, that need no quadratic model."""
