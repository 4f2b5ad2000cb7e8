"""Equilibrium selection: the best equilibrium, with a bound that proves it."""
