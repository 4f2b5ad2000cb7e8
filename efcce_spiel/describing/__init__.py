"""A device as tables and as a page."""
