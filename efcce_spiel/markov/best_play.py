"""The most that any play earns or lasts, when all players work together."""

import numpy as np
import scipy  # Its submodules load on first use.

from efcce_spiel.markov.graph import START
from efcce_spiel.markov.model import MarkovModel
from efcce_spiel.support import clock

_SETTLED = 1e-15  # Value iteration ends when the rest can add only this share.
_TINY = np.finfo(float).tiny


class BestPlay:
    """Value iteration over all of a game's positions."""

    def __init__(self, model: MarkovModel) -> None:
        self._model, graph = model, model.graph
        arrays = graph.chances, graph.targets, graph.first_arc
        shape = len(graph.rewards), len(graph.sizes)
        self._transitions = scipy.sparse.csr_array(arrays, shape)
        self._start = self._transitions[[START]].toarray()[0]

    def total(self, weights: np.ndarray, deadline: float) -> float:
        """Returns the highest weighted payoff. Past the deadline, it may be higher."""
        rewards = self._model.graph.rewards @ weights
        values = self._values(rewards, self._model.last_rewards @ weights, deadline)
        return float(rewards[START] + self._start @ values)

    def first_negligible_step(self, tolerance: float, deadline: float) -> int:
        """Returns the first step from which on all players can gain under `tolerance`.

        That is counted from the start, by the highest chance that play lasts so long.
        If there is no such step, it is the horizon.
        """
        model, ones = self._model, np.ones(len(self._model.graph.rewards))
        rewards = [
            each[START + 1 :] for each in (model.graph.rewards, model.last_rewards)
        ]
        highest = np.max([each.max(axis=0, initial=0.0) for each in rewards], axis=0)
        lowest = np.min([each.min(axis=0, initial=0.0) for each in rewards], axis=0)
        longest = self._values(ones, ones, deadline).max(initial=0.0)
        span, lasting = (highest - lowest).sum(), np.ones_like(self._start)
        for step in range(model.layers.horizon):
            at_stake = span * min(longest, model.layers.horizon - step)
            if at_stake * (self._start @ lasting) < tolerance:
                return step
            lasting, before = self._best(self._transitions @ lasting), lasting
            if np.array_equal(lasting, before) or clock.now() >= deadline:
                break
        return model.layers.horizon

    def least_chance(self) -> float:
        """Returns the chance of the likeliest way to the least likely position."""
        graph = self._model.graph
        moves, positions = self._transitions.shape
        # A search for shortest paths, whose nodes are the moves and then the positions.
        own = np.arange(graph.first_move[0], moves)
        costs = np.append(-np.log(graph.chances.clip(_TINY, 1)), np.zeros(len(own)))
        first = graph.first_arc[-1] + graph.first_move[1:] - graph.first_move[0]
        arcs = np.append(moves + graph.targets, own), np.append(graph.first_arc, first)
        network = scipy.sparse.csr_array((costs, *arcs), (moves + positions,) * 2)
        lengths = scipy.sparse.csgraph.dijkstra(network, indices=START)
        return float(np.exp(-lengths[np.isfinite(lengths)].max()))

    def _values(
        self, rewards: np.ndarray, last_rewards: np.ndarray, deadline: float
    ) -> np.ndarray:
        """Returns (positions,) the most that is earned from each, over the horizon.

        No step adds more than the most that the one after it added at any position.
        So stopping early leaves a bound.
        """
        values = self._best(last_rewards)
        for left in reversed(range(self._model.layers.horizon - 1)):
            values, later = self._best(rewards + self._transitions @ values), values
            change = left * (values - later)
            is_settled = np.all(np.abs(change) <= _SETTLED * np.abs(values))
            if is_settled or clock.now() >= deadline:
                return values + change.max(initial=0.0)
        return values

    def _best(self, by_move: np.ndarray) -> np.ndarray:
        return np.maximum.reduceat(by_move, self._model.graph.first_move[:-1])
