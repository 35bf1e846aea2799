"""What the Numba kernels are built from: decorators, vectors, threads and stored machine code."""
