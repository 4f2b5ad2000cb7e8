"""Optimising by linear and mixed-integer programs."""
