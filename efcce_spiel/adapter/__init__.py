"""Stepping through pyspiel states to build a tree: infoset keys, checks, workers."""
