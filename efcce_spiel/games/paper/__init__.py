"""The paper's Goofspiel and Leduc poker, which OpenSpiel lacks."""
