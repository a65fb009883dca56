"""Coordinate systems, and which areas touch."""
