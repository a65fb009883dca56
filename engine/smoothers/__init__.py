"""Fitted models as linear smoothers: a prediction for any unit, and its weights on the sampled y."""
