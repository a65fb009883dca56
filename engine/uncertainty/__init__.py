"""Analytic errors, the bootstrap and intervals, written once for all models."""
