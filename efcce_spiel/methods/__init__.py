"""One call for all methods."""
