"""Markov games: backward induction on the graph of a game's positions."""
