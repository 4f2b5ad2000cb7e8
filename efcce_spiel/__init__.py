"""Extensive-form coarse correlated equilibria of OpenSpiel games."""
