"""A game as arrays: treeplexes, triggers and payoffs."""
