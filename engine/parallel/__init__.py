"""Where work runs: threads or dask, with progress and cancelling."""
