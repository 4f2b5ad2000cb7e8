"""Plumbing that knows nothing of games: errors, compilation, files, limits."""
