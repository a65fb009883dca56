"""What the models of a yes or no, or of a count, share: a latent normal predictor, and the figures that it gives."""
