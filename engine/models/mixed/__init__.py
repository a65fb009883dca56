"""Linear mixed models, with a random effect for each area."""
