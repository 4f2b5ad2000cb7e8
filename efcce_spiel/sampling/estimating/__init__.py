"""Estimating from samples: the gains of deviations, and bounds on them."""
