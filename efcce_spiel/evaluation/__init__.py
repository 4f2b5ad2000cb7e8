"""Gaps and best deviations."""
