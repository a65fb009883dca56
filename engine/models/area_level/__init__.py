"""Models of direct estimates, with one row an area."""
