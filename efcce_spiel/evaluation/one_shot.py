"""Games in which each player has one infoset, scored from an array over joint actions.

An array becomes a mixture with nearly as many components as it has cells. A pass over
the leaves for each of them would take quadratic time, so we rebuild the array.
"""

import math
from collections.abc import Iterator

import numpy as np

from efcce_spiel.adapter.trace import trace
from efcce_spiel.evaluation.running import RunningSums
from efcce_spiel.policies.reading import Mixture, own_sequences
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.triggers import CONCEPTS

_FEWEST_COMPONENTS = 32  # With fewer, a pass for each is as quick.
_MOST_CELLS_PER_LEAF = 8
_MOST_AXES = 31  # Some of numpy's functions take only one more.


def split_off_array(mixture: Mixture) -> tuple[np.ndarray | None, Mixture]:
    """Returns an array for the components in which one player at most mixes.

    The other components are returned as they are, so their weights sum to less than 1.
    Where an array would save no time, it is None.
    """
    model, weights, behaviours = mixture
    if len(weights) < _FEWEST_COMPONENTS or (own := own_sequences(model)) is None:
        return None, mixture
    shape = tuple(map(len, own))
    most_cells = _MOST_CELLS_PER_LEAF * len(model.tree.payoffs)
    if len(shape) > _MOST_AXES or math.prod(shape) > most_cells:
        return None, mixture
    mixes = np.array([np.count_nonzero(behaviours[:, s], axis=1) > 1 for s in own])
    is_simple = mixes.sum(axis=0) <= 1
    if is_simple.sum() < _FEWEST_COMPONENTS:
        return None, mixture
    array, mixer = np.zeros(shape), mixes.argmax(axis=0)
    actions = np.array([behaviours[:, s].argmax(axis=1) for s in own])
    for player, sequences in enumerate(own):
        rows = np.flatnonzero(is_simple & (mixer == player))
        others = np.delete(actions[:, rows], player, axis=0)
        shares = weights[rows, None] * behaviours[np.ix_(rows, sequences)]
        cells = np.moveaxis(array, player, -1)[None]
        np.add.at(cells, (np.zeros_like(rows), *others), shares)
    return array, Mixture(model, weights[~is_simple], behaviours[~is_simple])


def add_array(running: RunningSums, array: np.ndarray) -> None:
    """Adds the play of `array` (actions of player 0, ...). Its sum is its weight."""
    model, traced = running.model, trace(running.model.tree)
    earnings = traced.leaf_chance[:, None] * model.tree.payoffs
    own, last = own_sequences(model) or [], model.leaf_sequences(traced)
    for leaves, idle, cells in _by_idle_players(model, last, array.shape):
        shape = np.where(idle, 1, array.shape)
        for player, sequences in enumerate(own):
            payoffs = np.bincount(cells, earnings[leaves, player], shape.prod())
            earned = _by_action(payoffs.reshape(shape), player)
            others = tuple(p for p in np.flatnonzero(idle) if p != player)
            odds = _by_action(array.sum(axis=others, keepdims=True), player)
            for concept, sums in running.sums.items():
                if idle[player]:
                    empty = model.empty_sequences[player]
                    sums.obeying[empty] += odds.sum(axis=0) @ earned[0]
                    continue
                sums.obeying[sequences] += (odds * earned).sum(axis=1)
                # The player's pairs are a row of actions for each of their triggers.
                heard = odds if CONCEPTS[concept].is_informed else odds.sum(axis=0)
                pairs = slice(*model.forest(concept).first_pair[player : player + 2])
                sums.deviating[pairs] += (heard @ earned.T).ravel()
    running.total_weight += float(array.sum())


def all_advised(model: Model, array: np.ndarray, sequences: np.ndarray) -> np.ndarray:
    """Returns the probability of each row of `sequences` (rows, players)."""
    totals = np.empty(len(sequences))
    for rows, idle, cells in _by_idle_players(model, sequences, array.shape):
        totals[rows] = array.sum(axis=tuple(np.flatnonzero(idle))).ravel()[cells]
    return totals


def _by_idle_players(
    model: Model, sequences: np.ndarray, shape: tuple[int, ...]
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Groups the rows of `sequences` (rows, players) by who has not moved in them.

    Yields a group's rows, a (players,) mask of those players, and each row's flat index
    among the joint actions of the others.
    """
    action_of = np.zeros(model.num_sequences, np.int64)
    for own in own_sequences(model) or ():
        action_of[own] = range(len(own))
    is_idle = sequences == model.empty_sequences
    patterns = is_idle @ (1 << np.arange(len(shape)))
    for pattern in np.unique(patterns):
        rows = np.flatnonzero(patterns == pattern)
        idle, actions = is_idle[rows[0]], action_of[sequences[rows]].T
        sizes = tuple(np.where(idle, 1, shape))
        yield rows, idle, np.ravel_multi_index(tuple(actions), sizes)


def _by_action(array: np.ndarray, player: int) -> np.ndarray:
    """Returns (the player's actions, the others' joint actions)."""
    return np.moveaxis(array, player, 0).reshape(array.shape[player], -1)
