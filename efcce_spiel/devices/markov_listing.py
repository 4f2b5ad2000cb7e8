"""From a Markov device to the exact list of its components, on a small game's tree.

A play passes through one position at each step. So the draws at different positions of
one step need not be independent, and share one random number. That keeps the list
short: it has a component for each way to pick an interval of that number at each step.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from efcce_spiel.markov.advice import Advice
from efcce_spiel.markov.model import MarkovModel
from efcce_spiel.markov.past import Past, PastReader
from efcce_spiel.policies.reading import Mixture, describe
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.support.errors import GameError

_MOST_PROBABILITIES = 2**27  # In all components together.
_DIGITS = 14  # Ends of intervals that agree to so many are one.


class _Place(NamedTuple):
    """Where an infoset is. Its `past` is left empty unless there are threats."""

    step: int
    position: int
    past: Past


class _Options(NamedTuple):
    """The intervals of one step's random number.

    Attributes:
      shares: (options,) Their lengths.
      strategies: For each position and player, (kinds of advice, options, actions).
    """

    shares: np.ndarray
    strategies: dict[int, list[np.ndarray]]


def list_on_tree(
    markov: MarkovModel, parts: Sequence[tuple[float, Advice]], model: Model
) -> Mixture:
    places = _places_of(markov, model, any(advice.threats for _, advice in parts))
    layers = [set[int]() for _ in {place.step for place in places.values()}]
    for step, position, _ in places.values():
        layers[step].add(position)
    weights, behaviours, size = [], [], 0
    for weight, advice in parts:
        steps = [
            _options(advice, step, layer, is_last=step == len(layers) - 1)
            for step, layer in enumerate(layers)
        ]
        size += math.prod(len(each.shares) for each in steps) * model.num_sequences
        if size > _MOST_PROBABILITIES:
            raise GameError(
                "This Markov device has too many components to list. It can still be "
                "evaluated and described on its game, played, and saved as .npz."
            )
        listing = _OptionPicks(markov, steps, bool(advice.threats))
        weights.append(weight * listing.weights)
        behaviours.append(np.ones((len(listing.weights), model.num_sequences)))
        for infoset, place in places.items():
            odds = listing.strategies(place, int(model.tree.players[infoset]))
            behaviours[-1][:, model.sequences_at(infoset)] = odds
    return Mixture(model, np.concatenate(weights), np.concatenate(behaviours))


class _OptionPicks:
    """All ways to pick an option at each step."""

    def __init__(
        self, markov: MarkovModel, steps: list[_Options], has_threats: bool
    ) -> None:
        self._markov, self._steps, self._has_threats = markov, steps, has_threats
        rest = np.arange(math.prod(len(each.shares) for each in steps))
        self.weights, self._picks = np.ones(len(rest)), []
        self._kinds: dict[Past, np.ndarray] = {(): np.zeros(len(rest), np.int16)}
        for shares, _ in steps:  # A component's number has a digit for each step.
            rest, picked = np.divmod(rest, len(shares))
            self.weights *= shares[picked]
            self._picks.append(picked)

    def strategies(self, place: _Place, player: int) -> np.ndarray:
        """Returns (components, actions). Call it for an infoset before those below."""
        kinds = self._kinds_after(place.past if self._has_threats else ())
        by_kind = self._steps[place.step].strategies[place.position][player]
        return by_kind[kinds, self._picks[place.step]]

    def _kinds_after(self, past: Past) -> np.ndarray:
        """Returns (components,) which of the `Advice.kinds` is in force."""
        if past not in self._kinds:
            step, (position, played) = len(past) - 1, past[-1]
            kinds, legal = self._kinds_after(past[:-1]), self._markov.actions[position]
            for player, by_kind in enumerate(self._steps[step].strategies[position]):
                index = legal[player].index(played[player]) if legal[player] else 0
                differs = by_kind[0, self._picks[step], index] == 0
                kinds = np.where(differs & (kinds == 0), 1 + player, kinds)
            self._kinds[past] = kinds
        return self._kinds[past]


def _places_of(
    markov: MarkovModel, model: Model, has_threats: bool
) -> dict[int, _Place]:
    past_of = PastReader(markov) if has_threats else lambda _: ()
    found = (_Place(*markov.locate(state), past_of(state)) for state in model.states)
    places = dict(zip(model.tree.decisions.tolist(), found, strict=True))
    for infoset, state in model.further_states:
        if (*markov.locate(state), past_of(state)) != places[infoset]:
            raise GameError(
                f"In this game's tree, {describe(model, infoset)} has several "
                f"{'histories' if has_threats else 'positions'}, though the game "
                "declares perfect information. So this Markov device can't be listed. "
                "Evaluate it on the game, and not on its SequenceForm."
            )
    return places


def _options(advice: Advice, step: int, positions: set[int], is_last: bool) -> _Options:
    """Where later advice depends on what was drawn, an option fixes the whole move."""
    kinds = advice.kinds if step else [advice]
    split = _moves if advice.threats and not is_last else _products
    products = {
        position: [
            (_products if index else split)(kind.at(step, position))
            for index, kind in enumerate(kinds)
        ]
        for position in positions
    }
    ends = [_ends(shares) for by_kind in products.values() for shares, _ in by_kind]
    cuts, strategies = np.unique(np.concatenate([[0.0, 1.0], *ends])), {}
    for position, by_kind in products.items():
        picked = [
            [own[_ends(shares).searchsorted(cuts[:-1], "right")] for own in by_player]
            for shares, by_player in by_kind
        ]
        strategies[position] = list(map(np.array, zip(*picked, strict=True)))
    return _Options(np.diff(cuts), strategies)


def _ends(shares: np.ndarray) -> np.ndarray:
    """Returns where one interval ends and the next begins."""
    return np.cumsum(shares)[:-1].round(_DIGITS).clip(0, 1)


def _moves(joint: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Does what `_products` does, with pure strategies."""
    advised = np.nonzero(joint)
    pairs = zip(joint.shape, advised, strict=True)
    return joint[advised], [np.eye(size)[actions] for size, actions in pairs]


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
    shares, pure = _moves(totals)
    return shares, [*pure, joint[totals != 0] / shares[:, None]]
