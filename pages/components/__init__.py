"""What the pages share: session state, background jobs, and map and chart widgets."""
