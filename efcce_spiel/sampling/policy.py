"""Policies that find a state's infoset by its hash, with no tree."""

import dataclasses
import functools
from typing import Any, NamedTuple, Self

import numpy as np
import pyspiel
from open_spiel.python import policy as policy_lib

from efcce_spiel.adapter.keys import Roots
from efcce_spiel.adapter.nodes import read_node
from efcce_spiel.adapter.states import not_to_move, turn_based_history
from efcce_spiel.games.recall import RecallGame, RecallState
from efcce_spiel.games.turns import has_sampled_chance, is_simultaneous
from efcce_spiel.policies.joint import JointPolicy, describe_key
from efcce_spiel.policies.reading import read_policy
from efcce_spiel.policies.writing import to_policy
from efcce_spiel.sampling.games import GameRecord, keyed_roots
from efcce_spiel.sampling.hashing import infoset_hash
from efcce_spiel.sampling.table import ABSENT, InfosetTable
from efcce_spiel.sequence_form.form import model_of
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

    @classmethod
    def of_part(
        cls,
        record: GameRecord,
        table: InfosetTable,
        kept: np.ndarray,
        weights: np.ndarray,
        behaviours: np.ndarray,
    ) -> Self:
        """Copies the `kept` (infosets,) part, which must hold its own parents."""
        part = InfosetTable(table.num_players)
        part.add(table.descriptions[kept])
        columns = np.repeat(kept, table.places["num_actions"])
        columns = np.concatenate([np.ones(table.num_players, bool), columns])
        return cls(record, part, weights, behaviours.compress(columns, axis=1))

    def decision_at(self, state: pyspiel.State, player: int | None) -> Decision:
        """Finds the infoset of a state of the turn-based game, or of its original."""
        player = state.current_player() if player is None else player
        keyed = _with_keys(self._roots, state, player)
        mover, moves = read_node(keyed)
        if player < 0 or mover != player:
            raise not_to_move(state, player)
        return Decision(player, keyed.information_state_string(player), moves.actions)

    def odds(self, component: int, decision: Decision) -> np.ndarray:
        """Returns the probability of each action."""
        player, key, actions = decision
        infoset = self.table.find(np.array([infoset_hash(player, key)]))[0]
        if infoset == ABSENT:
            return np.full(len(actions), 1 / len(actions))
        first, size = self.table.places[infoset][
            ["first_sequence", "num_actions"]
        ].item()
        if size != len(actions):
            raise other_actions(describe_key(key, player))
        odds = self.behaviours[component, first : first + size].astype(np.float64)
        return odds / odds.sum()

    @functools.cached_property
    def _roots(self) -> Roots:
        return keyed_roots(self.record.game())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.record, self.table, self.weights, self.behaviours)


def other_actions(where: str) -> GameError:
    return GameError(
        f"The device has other legal actions at {where}. Give the game that it was "
        "made for. If this is it, it has imperfect recall: solve it with "
        "load_game(game, perfect_recall=True) or --perfect_recall."
    )


class HashedPolicy(policy_lib.Policy):
    """One component of a mixture; or, given a seed, a pure strategy drawn from it."""

    depends_on_history = True  # Its infosets may be finer than those of a walk.

    def __init__(
        self, mixture: HashedMixture, component: int, seed: int | None = None
    ) -> None:
        game = mixture.record.game()
        super().__init__(game, list(range(game.num_players())))
        self._mixture, self._component, self._seed = mixture, component, seed

    def action_probabilities(
        self, state: pyspiel.State, player_id: int | None = None
    ) -> dict[int, float]:
        if player_id is not None and not state.legal_actions(player_id):
            return {0: 1.0}  # OpenSpiel's convention for a player with no move.
        decision = self._mixture.decision_at(state, player_id)
        odds = self._mixture.odds(self._component, decision)
        if self._seed is not None:
            entropy = self._seed, infoset_hash(decision.player, decision.key) % 2**64
            odds = np.random.default_rng(entropy).multinomial(1, odds).astype(float)
        return dict(zip(decision.actions, odds.tolist(), strict=True))

    def as_mixture(self) -> HashedMixture | None:
        """Returns this policy as a mixture of one, unless it is a drawn one."""
        if self._seed is not None:
            return None
        whole = self._mixture
        return HashedMixture(
            whole.record, whole.table, np.ones(1), whole.behaviours[[self._component]]
        )

    def to_tabular(self, states: Any = None) -> policy_lib.TabularPolicy:
        """Walks the game."""
        model = model_of(self.game)
        return to_policy(model, read_policy(model, JointPolicy(self))).to_tabular()

    def __reduce__(self) -> tuple[Any, ...]:
        return HashedPolicy, (self._mixture, self._component, self._seed)


def _with_keys(roots: Roots, state: pyspiel.State, player: int) -> Any:
    """Returns the state of `roots` that has the history of `state`."""
    if isinstance(state, RecallState):
        return state.inner
    is_plain = not (roots.derived or isinstance(roots.game, RecallGame))
    if is_plain and not is_simultaneous(state.get_game()):
        return state
    if has_sampled_chance(roots.game):
        if not (
            isinstance(roots.game, RecallGame) or is_simultaneous(state.get_game())
        ):
            return roots.around(state)
        raise ValueError(
            "This game's chance is sampled, so what a player has seen can't be found "
            "from a state of the original. Play on states of device.game."
        )
    keyed = roots.new()
    for action in turn_based_history(state, player):
        keyed.apply_action(action)
    return keyed
