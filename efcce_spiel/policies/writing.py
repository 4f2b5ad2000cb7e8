"""From behaviour vectors to OpenSpiel policies."""

import abc
import copy
import weakref
from typing import Any, Self

import numpy as np
import pyspiel
from open_spiel.python import policy as policy_lib

from efcce_spiel.adapter.states import find_infoset
from efcce_spiel.games.conversion import is_simultaneous
from efcce_spiel.games.recall import inner_game
from efcce_spiel.games.tree_game import TreeGame
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.support.errors import GameError

# For each model, a table to copy and the row of each decision; None if none fits.
_templates: weakref.WeakKeyDictionary[Model, Any] = weakref.WeakKeyDictionary()


class PartialPolicy(policy_lib.Policy, abc.ABC):
    """A policy of ours that plays uniformly where it has no entry, and can say where.

    Attributes:
      sees_history: Whether its infosets may be finer than the game's strings.
    """

    sees_history: bool

    @abc.abstractmethod
    def entry(self, state: pyspiel.State, player: int) -> dict[int, float] | None:
        """Does what `action_probabilities` does, but returns None for no entry."""


class TablePolicy(policy_lib.TabularPolicy):
    """A table for a game that we converted, which also answers in the user's game."""

    _model: Model

    @classmethod
    def of(cls, table: policy_lib.TabularPolicy, model: Model) -> Self:
        policy = cls.__new__(cls)
        policy.__dict__ = vars(table) | {"_model": model}
        return policy

    def action_probabilities(
        self, state: pyspiel.State, player_id: int | None = None
    ) -> dict[int, float]:
        is_like_ours = type(state) is type(self.states[0])
        if is_like_ours and not is_simultaneous(state.get_game()):
            return super().action_probabilities(state, player_id)
        if player_id is not None and not state.legal_actions(player_id):
            return {0: 1.0}  # OpenSpiel's convention for a player with no move.
        tree = self._model.tree
        infoset = find_infoset(tree, state, player_id)
        row = self.policy_for_key(tree.keys[infoset])
        return {a: row[a] for a in tree.actions[tree.branches(infoset)].tolist()}

    def to_tabular(self, states: Any = None) -> policy_lib.TabularPolicy:
        return super().to_tabular(states) if states else copy.copy(self)

    def __copy__(self, copy_action_probability_array: bool = True) -> Self:
        table = super().__copy__(copy_action_probability_array)
        table._random_state = self._random_state  # OpenSpiel's copy leaves this out.
        return self.of(table, self._model)

    def __reduce__(self) -> tuple[Any, ...]:
        return _table_policy, (self._model, self.action_probability_array)


def _table_policy(model: Model, array: np.ndarray) -> policy_lib.Policy:
    """Pickles call this by its name. A game's own pickle would hold just its name."""
    policy = to_policy(model, model.behaviour(np.ones(model.num_sequences)))
    table = policy.action_probability_array  # A stand-in may have fewer action ids.
    table[:] = array[:, : table.shape[1]]
    return policy


class InfosetPolicy(policy_lib.Policy):
    """A policy for a game whose infosets a `TabularPolicy` would merge."""

    def __init__(self, model: Model, behaviour: np.ndarray) -> None:
        super().__init__(model.game, list(range(model.num_players)))
        self._model = model
        self._behaviour = behaviour

    def action_probabilities(
        self, state: pyspiel.State, player_id: int | None = None
    ) -> dict[int, float]:
        if player_id is not None and not state.legal_actions(player_id):
            return {0: 1.0}  # OpenSpiel's convention for a player with no move.
        tree = self._model.tree
        infoset = find_infoset(tree, state, player_id)
        actions = tree.actions[tree.branches(infoset)].tolist()
        probabilities = self._behaviour[self._model.sequences_at(infoset)].tolist()
        return dict(zip(actions, probabilities, strict=True))

    def to_tabular(self, states: Any = None) -> policy_lib.TabularPolicy:
        raise _no_table(self._model)

    def __reduce__(self) -> tuple[Any, ...]:
        return InfosetPolicy, (self._model, self._behaviour)


def to_policy(model: Model, behaviour: np.ndarray) -> policy_lib.Policy:
    """Returns a snapshot: a `TabularPolicy`, if one can tell the infosets apart."""
    if model not in _templates:
        _templates[model] = _template(model)
    if _templates[model] is None:
        return InfosetPolicy(model, behaviour.copy())
    template, rows = _templates[model]
    policy = copy.copy(template)
    policy._random_state = template._random_state  # Its __copy__ leaves this out.
    branches, decisions = model.player_branches
    cells = rows[decisions], model.tree.actions[branches]
    sequences = model.numbering.sequences[branches]
    policy.action_probability_array[cells] = behaviour[sequences]
    # A stand-in may be for either kind of game.
    is_as_given = inner_game(model.game) is model.game
    if is_as_given and not isinstance(model.game, TreeGame):
        return policy
    return TablePolicy.of(policy, model)


def to_pyspiel_policies(model: Model, behaviours: np.ndarray) -> list[Any]:
    """Returns a `pyspiel.TabularPolicy` for each row of `behaviours`."""
    if model.num_infosets and not _fits_a_table(model):
        raise _no_table(model)
    tree, policies = model.tree, []
    parts = [(tree.keys[infoset], tree.branches(infoset)) for infoset in tree.decisions]
    actions = tree.actions.tolist()
    for behaviour in behaviours:
        probabilities = behaviour[model.numbering.sequences].tolist()
        moves = list(zip(actions, probabilities, strict=True))
        table = {key: moves[part] for key, part in parts}
        policies.append(pyspiel.TabularPolicy(table))
    return policies


def _fits_a_table(model: Model) -> bool:
    tree = model.tree
    distinct_keys = {tree.keys[infoset] for infoset in tree.decisions}
    return not tree.derived and 0 < len(distinct_keys) == model.num_infosets


def _template(model: Model) -> tuple[policy_lib.TabularPolicy, np.ndarray] | None:
    actions = model.tree.actions[model.player_branches[0]]
    if not _fits_a_table(model) or actions.max() >= model.game.num_distinct_actions():
        return None
    # Given one state for each infoset, TabularPolicy does not walk the game.
    states = {type(state).history_str(state): state for state in model.states}
    template = policy_lib.TabularPolicy(model.game, states=states)
    keys = (model.tree.keys[infoset] for infoset in model.tree.decisions)
    return template, np.array([template.state_lookup[key] for key in keys])


def _no_table(model: Model) -> GameError:
    cause = (
        "has no information-state strings with perfect recall"
        if model.tree.derived
        else "does not give each player's infosets strings of their own"
    )
    return GameError(
        f"{model.tree.name} {cause}, so OpenSpiel's tabular policies would merge "
        "different infosets. Use action_probabilities(state) and efcce_spiel.evaluate."
    )
