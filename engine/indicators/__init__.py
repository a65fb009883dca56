"""Means, distributions and poverty measures, written once for all models."""
