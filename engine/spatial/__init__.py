"""Projection, neighbours, kernels and bandwidths."""
