"""Our solvers beside OpenSpiel's, under one budget and one score."""
