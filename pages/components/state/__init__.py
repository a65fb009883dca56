"""What a session and the process hold: the workspace, its jobs and its settings. Nothing here draws."""
