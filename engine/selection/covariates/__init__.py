"""Suggesting covariates: which columns can serve, how a model of them is judged, and the search."""
