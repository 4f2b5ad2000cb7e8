"""`SequenceForm`, the adapter that users see."""

import contextlib
import dataclasses
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pyspiel

from efcce_spiel.adapter.handle import GameHandle
from efcce_spiel.adapter.trace import RecallError
from efcce_spiel.adapter.walk import WalkOptions, walk_game
from efcce_spiel.adapter.walker import TooLargeError
from efcce_spiel.games import MAX_NODES, identity
from efcce_spiel.games.loading import GameSource, load_game
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.passes import TIE
from efcce_spiel.sequence_form.payoffs import Precision
from efcce_spiel.support import archive
from efcce_spiel.support.errors import GameError, check_count, quoted
from efcce_spiel.support.files import Path

_FORMAT = "efcce_spiel.form"
DEFAULT_WALK = WalkOptions()
_QUICK_TO_WALK = 200_000  # Nodes.


@dataclasses.dataclass(frozen=True)
class Infoset:
    """One of a player's information sets.

    Attributes:
      key: Its information-state string.
      parent_sequence: The player's last sequence before it; 0 is the empty one.
      sequences: The sequence that each action ends.
      actions: OpenSpiel's action ids.
      action_names: Their labels.

    Example:
      >>> import efcce_spiel as es
      >>> first = es.SequenceForm("kuhn_poker").infosets(player=0)[0]
      >>> first.key, first.sequences, first.action_names
      ('0', (1, 2), ('Pass', 'Bet'))
    """

    key: str
    parent_sequence: int
    sequences: tuple[int, ...]
    actions: tuple[int, ...]
    action_names: tuple[str, ...]


class SequenceForm:
    """A game in sequence form, from one walk of its tree.

    Whatever takes a game also takes its form, and then does not walk it again.

    Example:
      >>> import efcce_spiel as es
      >>> form = es.SequenceForm("kuhn_poker")
      >>> form.num_nodes, form.num_infosets, form.num_sequences
      (58, (6, 6), (13, 13))
    """

    def __init__(
        self,
        game: "GameLike",
        *,
        max_nodes: int = MAX_NODES,
        workers: int | None = None,
        progress: bool = False,
    ) -> None:
        """Walks the game.

        Args:
          game: A `pyspiel.Game`, or anything that `load_game` takes.
          max_nodes: Refuse a game with more nodes than this.
          workers: How many processes share the walk. -1 is all cores, if the game
            is large enough to gain. None follows `joblib.parallel_config`, and is
            1 outside it. The result does not depend on this.
          progress: Whether to show a progress bar.

        Raises:
          GameError: If the game can't be solved.
        """
        self._model = model_of(game, walk_options(max_nodes, workers, progress))

    @property
    def game(self) -> pyspiel.Game:
        """The game, made turn-based if it was simultaneous."""
        return self._model.game

    @property
    def num_nodes(self) -> int:
        return len(self._model.tree.nodes)

    @property
    def num_infosets(self) -> tuple[int, ...]:
        tree = self._model.tree
        counts = np.bincount(tree.players[tree.decisions], minlength=tree.num_players)
        return tuple(counts.tolist())

    @property
    def num_sequences(self) -> tuple[int, ...]:
        """For each player, with the empty sequence."""
        return tuple(np.diff(self._model.treeplex.first_sequence).tolist())

    def infosets(self, player: int) -> list[Infoset]:
        """Returns a player's infosets, parents first, which number the sequences."""
        model, tree = self._model, self._model.tree
        order = model.natural_order(check_player(player, model.num_players))
        index = dict(zip(order.tolist(), range(len(order)), strict=True))
        parents = np.zeros(len(tree.players), int)
        parents[model.numbering.infosets] = model.treeplex.parents
        return [
            Infoset(
                tree.keys[infoset],
                index[parents[infoset]],
                tuple(index[sequence] for sequence in model.sequences_at(infoset)),
                tuple(tree.actions[tree.branches(infoset)].tolist()),
                tuple(tree.action_names[tree.branches(infoset)]),
            )
            for infoset in np.flatnonzero(tree.players == player).tolist()
        ]

    def utility_vectors(self, strategies: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Returns what each player's sequences earn against the other players.

        Args:
          strategies: A sequence-form strategy for each player.

        Returns:
          A vector for each player. Its dot product with any strategy of that player
          is their expected payoff.
        """
        model = self._model
        if len(strategies) != model.num_players:
            raise ValueError(
                f"Give one strategy for each of the {model.num_players} players, "
                f"not {len(strategies)}."
            )
        plan = np.empty(model.num_sequences)
        orders = [model.natural_order(player) for player in range(model.num_players)]
        for player, (order, given) in enumerate(zip(orders, strategies, strict=True)):
            plan[order] = check_vector(f"Player {player}'s strategy", given, len(order))
        if plan.min() < 0 or not np.allclose(plan, model.plan(model.behaviour(plan))):
            raise ValueError(
                "These are not sequence-form strategies: entry 0 must be 1, and the "
                "entries at each infoset must be at least 0 and sum to their parent's."
            )
        utility = model.utility(plan, Precision(TIE, compensated=True))
        return [utility[order] for order in orders]

    def save(self, path: Path) -> None:
        """Writes the form to a file, atomically."""
        archive.write_archive(path, _FORMAT, self._model.members())

    @classmethod
    def load(cls, path: Path) -> "SequenceForm":
        """Reads a form that `save` wrote, without walking the game."""
        members = archive.read_archive(path, _FORMAT)
        with archive.blaming(path):
            return form_of(Model.from_members(members))

    def __repr__(self) -> str:
        return f"<SequenceForm of {self._model.tree.name}: {self.num_nodes:,} nodes>"


GameLike: TypeAlias = GameSource | SequenceForm


def walk_options(max_nodes: int, workers: int | None, progress: bool) -> WalkOptions:
    if workers not in (None, -1):
        workers = check_count("workers, unless it is -1,", workers, 1)
    return WalkOptions(check_count("max_nodes", max_nodes, 1), workers, progress)


def handle_of(game: GameLike) -> GameHandle:
    """Returns the handle of whatever a user gives as a game. It walks nothing."""
    if isinstance(game, SequenceForm):
        return game._model.handle
    return GameHandle(load_game(game))


def model_of(game: GameLike, options: WalkOptions = DEFAULT_WALK) -> Model:
    if isinstance(game, SequenceForm):
        return game._model
    return walked(handle_of(game), options)


def walked(handle: GameHandle, options: WalkOptions) -> Model:
    return Model(walk_game(handle, options), handle.game)


def form_of(model: Model) -> SequenceForm:
    form = SequenceForm.__new__(SequenceForm)
    form._model = model
    return form


def same_model(
    model: Model, game: GameLike, holder: str, options: WalkOptions = DEFAULT_WALK
) -> Model:
    """Returns the model of `game`, whose tree must have the fingerprint of `model`'s.

    Args:
      model: From a device or a checkpoint.
      game: What the user says that it is for. It is walked, unless it is a C++ game
        that is the very same object, or is large and has the same string.
      holder: What `model` came from, for the error.
      options: For that walk.
    """
    size = len(model.tree.nodes)
    if not isinstance(game, SequenceForm):
        game = load_game(game)
        if model.is_made_from(game) or (
            size > _QUICK_TO_WALK
            and identity.is_native(game)
            and model.game_string == identity.game_string(game)
            and model.rebuilt() is not None
        ):
            return model
    elif game._model is model or game._model.tree.fingerprint == model.tree.fingerprint:
        return game._model
    with contextlib.suppress(TooLargeError, RecallError):
        given = handle_of(game)
        alike = GameHandle.of_tree(given.game, model.tree)
        # A form is walked again only if its walk saw the game otherwise than ours.
        if not isinstance(game, SequenceForm) or not alike.sees_like(given):
            # With room to spare, as the size of the game is first estimated.
            other = walked(alike, options._replace(max_nodes=10 * size))
            if other.tree.fingerprint == model.tree.fingerprint:
                return other
    name = game._model.tree.name if isinstance(game, SequenceForm) else str(game)
    namesake = "the game given, though their names agree"
    theirs = namesake if name == model.tree.name else quoted(name)
    raise GameError(
        f"{holder} is for another game: the tree or payoffs of its game "
        f"{quoted(model.tree.name)} differ from those of {theirs}. Give the game that "
        "it was made for, unchanged."
    )


def check_player(player: int, num_players: int) -> int:
    player = check_count("player", player, 0)
    if player >= num_players:
        raise ValueError(
            f"There is no player {player}: they are 0 to {num_players - 1}."
        )
    return player


def check_vector(name: str, vector: Any, length: int) -> np.ndarray:
    array = np.asarray(vector, np.float64)
    if array.shape != (length,):
        raise ValueError(f"{name} must have shape ({length},), not {array.shape}.")
    if not np.isfinite(array).all():
        raise ValueError(
            f"{name} must be finite, but has {array[~np.isfinite(array)][0]}."
        )
    return array
