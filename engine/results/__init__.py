"""A fit's tables, flags and messages."""
