"""Tables and shapes to a checked Study."""
