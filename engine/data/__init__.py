"""The checked inputs, and how a model sees them."""
