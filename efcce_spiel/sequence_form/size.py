"""How large a game is, without walking it."""

import random
from typing import Any

import pyspiel

from efcce_spiel.sequence_form.walker import moves, too_large
from efcce_spiel.support.errors import GameError

MAX_NODES = 100_000_000
_MAX_DEPTH = 100_000
_PLAYOUTS = 400


def estimate_nodes(game: pyspiel.Game, max_nodes: int) -> int:
    """Estimates the number of nodes, and refuses a game that is clearly too large.

    Random playouts advance side by side. At each depth they move to a uniform
    sample of all their children, so none is wasted on a branch that has ended. The
    estimate is unbiased (Rubinstein's stochastic enumeration), and exact for a
    narrow tree. A game near the limit is left for the walk to count.
    """
    rng = random.Random(0)
    states = [game.new_initial_state()]
    total = width = 1.0
    for depth in range(1, _MAX_DEPTH + 1):
        edges = [(i, move) for i, state in enumerate(states) for move in moves(state)]
        if not edges:
            return round(total)
        width *= len(edges) / len(states)
        total += width
        if total > 1.3 * max_nodes + 100_000:
            about = f"within its first {depth} moves an estimated"
            raise too_large(about, total, max_nodes)
        if len(edges) > _PLAYOUTS:
            edges = sorted(rng.sample(edges, _PLAYOUTS))
        states = _advance(states, edges)
    raise GameError(
        f"This game is too large: it goes on for more than {_MAX_DEPTH:,} moves, "
        "and may never end. Give it a shorter horizon."
    )


def _advance(states: list[Any], edges: list[tuple[int, int]]) -> list[Any]:
    """Returns the children at (index of a state, action) pairs. Uses up `states`."""
    last_edge = dict(edges)
    children = []
    for index, action in edges:
        state = states[index]
        child = state if action == last_edge[index] else state.clone()
        child.apply_action(action)
        children.append(child)
    return children
