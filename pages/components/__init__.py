"""What the pages are made of. Each layer imports only those after it: server, panels, shell, widgets, state."""
