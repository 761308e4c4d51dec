"""Short vectors of floats for kernels, and what is computed on them."""
