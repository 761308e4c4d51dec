"""What the Numba kernels are built from: caching, SIMD lanes and threads."""
