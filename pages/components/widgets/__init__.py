"""What several pages draw: text, tables, charts, maps and controls."""
