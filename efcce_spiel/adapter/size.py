"""How large a game is, without walking it."""

import random
import statistics
from typing import Any

from efcce_spiel.adapter.keys import KeyedGame
from efcce_spiel.adapter.nodes import MAX_DEPTH, endless
from efcce_spiel.adapter.walker import too_large

_PLAYOUTS = 400
_QUICK_TO_COUNT = 200_000


def estimate_nodes(keyed: KeyedGame, max_nodes: int) -> int:
    """Estimates the number of nodes, and refuses a game that is clearly too large.

    A game near the limit, or one that is quick to count, is left to the walk.
    """
    estimate = _estimate(keyed, max_nodes, seed=0)
    if estimate > max(max_nodes, _QUICK_TO_COUNT):
        estimates = [_estimate(keyed, max_nodes, seed) for seed in range(1, 7)]
        estimate = round(statistics.mean(estimates))
        if estimate - 3 * statistics.stdev(estimates) > max_nodes:
            raise too_large("an estimated", estimate, max_nodes)
    return estimate


def _estimate(keyed: KeyedGame, max_nodes: int, seed: int) -> int:
    """Advances random playouts side by side, as in stochastic enumeration.

    At each depth they move to a uniform sample of all their children, so none is
    wasted on a branch that has ended. This is unbiased, and exact for a narrow tree.
    """
    rng = random.Random(seed)
    initial = keyed.unkeyed()  # It must outlive its copies: Morpion's point into it.
    states = [initial]
    total = width = 1.0
    for depth in range(1, MAX_DEPTH + 1):
        edges = edges_from(keyed, states)
        if not edges:
            return round(total)
        width *= len(edges) / len(states)
        total += width
        if total > max(2 * max_nodes, _QUICK_TO_COUNT):
            about = f"within its first {depth} moves an estimated"
            raise too_large(about, total, max_nodes)
        if len(edges) > _PLAYOUTS:
            edges = sorted(rng.sample(edges, _PLAYOUTS))
        states = _advance(states, edges)
    raise endless()


def edges_from(keyed: KeyedGame, states: list[Any]) -> list[tuple[int, int]]:
    """Returns all (index of a state, action) pairs, in the order of the walk."""
    return [(i, a) for i, s in enumerate(states) for a in keyed.read(s)[1].actions]


def _advance(states: list[Any], edges: list[tuple[int, int]]) -> list[Any]:
    """Returns the children at (index of a state, action) pairs. Uses up `states`."""
    last_edge = dict(edges)
    children = []
    for index, action in edges:
        state = states[index]
        if action == last_edge[index]:
            state.apply_action(action)
        children.append(state if action == last_edge[index] else state.child(action))
    return children
