"""The steps of the analysis, one script each."""
