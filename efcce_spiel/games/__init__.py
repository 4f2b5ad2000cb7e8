"""Where games come from: OpenSpiel, Gambit files and the paper."""

# The markers of `tree.GameTree`. They are here so that the workers of a walk can
# start without importing numba.
LEAF = -1  # In `GameTree.nodes`.
CHANCE = -1  # In `GameTree.players`; the same as OpenSpiel's id for chance.
TERMINAL = -4  # OpenSpiel's id for the mover when the game is over.

MAX_NODES = 100_000_000  # The largest tree that is built, unless the user says more.
