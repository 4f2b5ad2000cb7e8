"""Where games come from: OpenSpiel, Gambit files and the paper."""
