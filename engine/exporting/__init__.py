"""A fit as tables, layers, maps and a report."""
