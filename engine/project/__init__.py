"""The saved project: a study with its fits and diagnostics."""
