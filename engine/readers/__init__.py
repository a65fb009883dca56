"""Bytes to tables and shapes, one file a format."""
