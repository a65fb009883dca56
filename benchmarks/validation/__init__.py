"""The simulations behind docs/validation.md and docs/validation-designs.md."""
