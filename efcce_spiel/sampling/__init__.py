"""The Monte Carlo solver and the estimate of the gap, which never walk a game."""
