"""Correlation devices: the mixture, its compression, its files and its play."""
