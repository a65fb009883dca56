"""Means, distributions and poverty measures, from any model's predictions and residuals."""
