"""Mixed models for yes/no outcomes and counts, by Laplace's approximation."""
