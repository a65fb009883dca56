"""A Gaussian process with spatially varying coefficients."""
