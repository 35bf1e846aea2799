"""What the Numba kernels are built from: decorators, vector arithmetic and threads."""
