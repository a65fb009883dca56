"""Where units and areas are: coordinate systems, polygons and their keys, centroids and regions."""
