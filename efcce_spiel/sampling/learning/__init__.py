"""Learning from samples. `epochs.py` has one epoch from top to bottom."""
