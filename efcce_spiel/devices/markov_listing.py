"""From a Markov device to the exact list of its components, on a small game's tree.

A play passes through one position at each step. So the draws at different positions of
one step need not be independent, and share one random number. That keeps the list
short: it has a component for each way to pick an interval of that number at each step.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from efcce_spiel.markov.advice import Advice
from efcce_spiel.markov.model import MarkovModel
from efcce_spiel.policies.reading import Mixture, describe
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.support.errors import GameError

_MOST_PROBABILITIES = 2**27  # In all components together.
_DIGITS = 14  # Ends of intervals that agree to so many are one.
# For each step and position, the player and the sequences of each of its infosets.
_Stages = dict[int, dict[int, list[tuple[int, np.ndarray]]]]


def list_on_tree(
    markov: MarkovModel, parts: Sequence[tuple[float, Advice]], model: Model
) -> Mixture:
    stages, weights, behaviours, size = _stages_of(markov, model), [], [], 0
    for weight, advice in parts:
        steps = [_options(advice, step, found) for step, found in stages.items()]
        shape = [len(shares) for shares, _, _ in steps]
        if (
            size := size + math.prod(shape) * model.num_sequences
        ) > _MOST_PROBABILITIES:
            raise GameError(
                "This Markov device has too many components to list. It can still be "
                "evaluated and described on its game, played, and saved as .npz."
            )
        rest = np.arange(math.prod(shape))  # Each component has a digit for each step.
        weights.append(np.full(len(rest), weight))
        behaviours.append(np.ones((len(rest), model.num_sequences)))
        for shares, sequences, odds in steps:
            rest, chosen = np.divmod(rest, len(shares))
            weights[-1] *= shares[chosen]
            behaviours[-1][:, sequences] = odds[chosen]
    return Mixture(model, np.concatenate(weights), np.concatenate(behaviours))


def _stages_of(markov: MarkovModel, model: Model) -> _Stages:
    tree, stages = model.tree, _Stages()
    places = dict(
        zip(tree.decisions.tolist(), map(markov.locate, model.states), strict=True)
    )
    for infoset, state in model.further_states:
        if markov.locate(state) != places[infoset]:
            raise GameError(
                f"In this game's tree, {describe(model, infoset)} has several "
                "positions, though the game declares perfect information. So a Markov "
                "device can't be listed. Evaluate it on the game, and not on its "
                "SequenceForm."
            )
    for infoset, (step, position) in places.items():
        mover = int(tree.players[infoset]), model.sequences_at(infoset)
        stages.setdefault(step, {}).setdefault(position, []).append(mover)
    return stages


def _options(
    advice: Advice, step: int, infosets: dict[int, list[tuple[int, np.ndarray]]]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns (options,) weights, a step's sequences, and (options, sequences) odds."""
    products = {position: _products(advice.at(step, position)) for position in infosets}
    ends = {
        position: np.cumsum(own[0]).round(_DIGITS) for position, own in products.items()
    }
    cuts = np.unique(
        np.concatenate([[0.0, 1.0], *(own[:-1] for own in ends.values())]).clip(0, 1)
    )
    sequences, odds = [], []
    for position, movers in infosets.items():
        chosen = ends[position][:-1].searchsorted(cuts[:-1], "right")
        for player, own in movers:
            sequences.append(own)
            odds.append(products[position][1][player][chosen])
    return np.diff(cuts), np.concatenate(sequences), np.concatenate(odds, axis=1)


def _products(joint: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Writes joint advice as a mixture of independent strategies.

    Returns the (products,) weights, and each player's (products, actions) strategies.
    """
    players = range(joint.ndim)
    own = [
        np.moveaxis(joint, p, 0).reshape(joint.shape[p], -1).sum(axis=1)
        for p in players
    ]
    if np.abs(functools.reduce(np.multiply.outer, own) - joint).max() < 10.0**-_DIGITS:
        return np.ones(1), [odds[None] for odds in own]
    # Given the others' actions, the last player is alone in mixing.
    totals = joint.sum(axis=-1)
    others = np.nonzero(totals)
    pure = [
        np.eye(size)[actions]
        for size, actions in zip(totals.shape, others, strict=True)
    ]
    return totals[others], [*pure, joint[others] / totals[others][:, None]]
