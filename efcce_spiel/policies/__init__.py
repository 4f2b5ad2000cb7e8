"""OpenSpiel's policies, in and out."""
