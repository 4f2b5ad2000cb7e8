"""Optimising by learning: a mediator plays against a deviator."""
