"""Policies that find a state's infoset by its hash, with no tree."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyspiel
from open_spiel.python import policy as policy_lib

from efcce_spiel.adapter.record import GameRecord
from efcce_spiel.adapter.states import keyed_state, not_to_move
from efcce_spiel.policies.joint import JointPolicy
from efcce_spiel.policies.reading import read_policies
from efcce_spiel.policies.turn import describe_key
from efcce_spiel.policies.writing import PartialPolicy, to_policy
from efcce_spiel.sequence_form import infoset_table
from efcce_spiel.sequence_form.form import model_of
from efcce_spiel.sequence_form.hashing import infoset_hash
from efcce_spiel.sequence_form.infoset_table import ABSENT, InfosetTable
from efcce_spiel.support.errors import GameError


class Decision(NamedTuple):
    """An infoset: who moves, its key, and the legal actions, ascending."""

    player: int
    key: str
    actions: tuple[int, ...]


@dataclasses.dataclass(frozen=True, eq=False)
class HashedMixture:
    """A distribution over joint policies, which play uniformly outside `table`.

    Attributes:
      record: The game.
      table: The infosets.
      weights: (components,) They sum to 1.
      behaviours: (components, sequences) float32.
    """

    record: GameRecord
    table: InfosetTable
    weights: np.ndarray
    behaviours: np.ndarray

    def decision_at(self, state: pyspiel.State, player: int | None) -> Decision:
        """Finds the infoset of a state of the turn-based game, or of its original."""
        player = state.current_player() if player is None else player
        handle = self.record.handle()
        found = keyed_state(handle, state, player)
        mover, moves = handle.read(found)
        if player < 0 or mover != player:
            raise not_to_move(state, player)
        return Decision(player, found.information_state_string(player), moves.actions)

    def odds(self, decision: Decision) -> np.ndarray:
        """Returns (components, actions) probabilities."""
        if (columns := self.columns_of(decision)) is not None:
            return self.odds_in(columns)
        shape = len(self.weights), len(decision.actions)
        return np.full(shape, 1 / len(decision.actions))

    def odds_in(self, columns: slice) -> np.ndarray:
        odds = self.behaviours[:, columns].astype(np.float64)
        return odds / odds.sum(axis=1, keepdims=True)

    def columns_of(self, decision: Decision) -> slice | None:
        """Returns an infoset's part of `behaviours`, if the table has it."""
        player, key, actions = decision
        infoset = self.table.find(np.array([infoset_hash(player, key)]))[0]
        if infoset == ABSENT:
            return None
        place = self.table.places[infoset]
        first, size = int(place["first_sequence"]), int(place["num_actions"])
        if size != len(actions):
            raise other_actions(describe_key(key, player))
        return slice(first, first + size)


def merge(weights: Sequence[float], parts: Sequence[HashedMixture]) -> HashedMixture:
    """Returns all components of some mixtures of one game, on all of their infosets."""
    record = parts[0].record
    if len({part.record.handle().by_history for part in parts}) > 1:
        raise ValueError(
            "These sampled devices can't be mixed: some know an infoset by its "
            "history, and others by its string. Measure their list with estimate."
        )
    table = InfosetTable(record.num_players)
    found = [table.add(part.table.descriptions) for part in parts]
    shares = [w * part.weights for w, part in zip(weights, parts, strict=True)]
    behaviours = np.ones((sum(map(len, shares)), table.num_sequences), np.float32)
    behaviours = infoset_table.to_behaviours(table, behaviours)  # This is uniform play.
    first = 0
    for part, infosets in zip(parts, found, strict=True):
        columns = table.entries_of(infosets)
        rows, first = slice(first, first + len(part.weights)), first + len(part.weights)
        behaviours[rows, columns] = part.behaviours[:, record.num_players :]
    return HashedMixture(record, table, np.concatenate(shares), behaviours)


def other_actions(where: str) -> GameError:
    return GameError(
        f"The device has other legal actions at {where}. Give the game that it was "
        "made for. If this is it, it has imperfect recall: solve it with "
        "load_game(game, perfect_recall=True) or --perfect_recall."
    )


class HashedPolicy(PartialPolicy):
    """One component of a mixture; or, given a seed, a pure strategy drawn from it."""

    def __init__(
        self, mixture: HashedMixture, component: int, seed: int | None = None
    ) -> None:
        handle = mixture.record.handle()
        super().__init__(handle.game, list(range(handle.game.num_players())))
        self.sees_history = handle.by_history
        self._mixture, self._component, self._seed = mixture, component, seed

    def action_probabilities(
        self, state: pyspiel.State, player_id: int | None = None
    ) -> dict[int, float]:
        if player_id is not None and not state.legal_actions(player_id):
            return {0: 1.0}  # OpenSpiel's convention for a player with no move.
        decision = self._mixture.decision_at(state, player_id)
        odds = self._mixture.odds(decision)[self._component]
        if self._seed is not None:
            entropy = self._seed, infoset_hash(decision.player, decision.key) % 2**64
            odds = np.random.default_rng(entropy).multinomial(1, odds).astype(float)
        return dict(zip(decision.actions, odds.tolist(), strict=True))

    def entry(self, state: pyspiel.State, player: int) -> dict[int, float] | None:
        if self._seed is not None:
            return self.action_probabilities(state, player)
        decision = self._mixture.decision_at(state, player)
        if (columns := self._mixture.columns_of(decision)) is None:
            return None
        odds = self._mixture.odds_in(columns)[self._component]
        return dict(zip(decision.actions, odds.tolist(), strict=True))

    def as_mixture(self) -> HashedMixture | None:
        """Returns this policy as a mixture of one, unless it must be asked."""
        if self._seed is not None or self.sees_history:
            return None
        whole = self._mixture
        return HashedMixture(
            whole.record, whole.table, np.ones(1), whole.behaviours[[self._component]]
        )

    def to_tabular(self, states: Any = None) -> policy_lib.TabularPolicy:
        """Walks the game."""
        model = model_of(self.game)
        (behaviour,) = read_policies(model, [JointPolicy((self,))], self.game)
        return to_policy(model, behaviour).to_tabular()

    def __reduce__(self) -> tuple[Any, ...]:
        return HashedPolicy, (self._mixture, self._component, self._seed)
