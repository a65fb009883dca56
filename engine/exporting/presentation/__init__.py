"""A sequence of views for stakeholders, as one HTML file or a PDF."""
