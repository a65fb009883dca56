"""What the regressions share whose predictions, with their tuning held fixed, are linear in the sampled y."""
