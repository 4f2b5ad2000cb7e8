"""A game that is not walked: its checks, its random generator, and its identity."""

import contextlib
import pickle
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyspiel

from efcce_spiel.adapter import replay
from efcce_spiel.adapter.keys import Roots
from efcce_spiel.adapter.nodes import blaming_openspiel
from efcce_spiel.adapter.slips import warn_of_slips
from efcce_spiel.games import identity, portable
from efcce_spiel.games.loading import load_game, load_named
from efcce_spiel.games.recall import RecallGame, inner_game, name_of
from efcce_spiel.games.tree_file import read_tree, tree_members
from efcce_spiel.games.tree_game import TreeGame
from efcce_spiel.games.turns import has_perfect_information, has_sampled_chance
from efcce_spiel.sampling.hashing import hash_of
from efcce_spiel.sequence_form.form import GameLike, SequenceForm
from efcce_spiel.support.errors import GameError, quoted

_STEPS_CHECKED = 3000


def playable(game: GameLike) -> pyspiel.Game:
    return game.game if isinstance(game, SequenceForm) else load_game(game)


def keyed_roots(game: pyspiel.Game) -> Roots:
    """Returns the game with the keys that sampling uses.

    A walk can see whether the strings of a game of perfect information forget the
    past. Sampling can't know that in advance, so there it always keys by history.
    """
    return Roots(game, by_history=has_perfect_information(game))


def checked(roots: Roots) -> Roots:
    """Refuses a Python game that is not a fixed tree, unless it says so itself."""
    if not (roots.is_native or has_sampled_chance(roots.game)):
        steps = 300 if identity.is_built_in(roots.game) else _STEPS_CHECKED
        with blaming_openspiel(roots.game):
            plays = replay.check_playouts(roots, steps, read_payoffs=True)
        ended = [play for play in plays if play.nodes[-1].payoffs]
        payoffs = np.array([play.nodes[-1].payoffs for play in ended])
        warn_of_slips(roots.game, payoffs, lambda index: ended[index].actions)
    return roots


def seed_parameter(roots: Roots) -> str | None:
    """Returns the parameter that seeds a C++ game's own generator, if it has one."""
    if not (roots.is_native and has_sampled_chance(roots.game)):
        return None
    parameters = inner_game(roots.game).get_parameters()
    return next((name for name in ("rng_seed", "seed") if name in parameters), None)


def reseeded(roots: Roots, entropy: Sequence[int]) -> Roots:
    """Returns a copy whose own generator starts from `entropy`, if it can be made."""
    if (name := seed_parameter(roots)) is None:
        return roots
    own = inner_game(roots.game)
    seed = int(np.random.default_rng(entropy).integers(1, 2**31))
    twin = pyspiel.load_game(
        own.get_type().short_name, own.get_parameters() | {name: seed}
    )
    asked = isinstance(roots.game, RecallGame) and roots.game.asked
    return Roots(load_game(twin, perfect_recall=asked), roots.by_history)


def packed_for_workers(roots: Roots) -> bytes | None:
    """Returns None also if workers' copies would all repeat the same deals."""
    if has_sampled_chance(roots.game) and seed_parameter(roots) is None:
        return None
    return portable.pack(roots.game)


class GameRecord:
    """What a file or a pickle keeps of a game, to find it again and to know it.

    Attributes:
      name: For people.
      string: From which `load_game` rebuilds it, or None.
      num_players: Of the game.
      witness: A hash of some seeded plays, where they can be repeated; or None.
    """

    def __init__(self, game: pyspiel.Game) -> None:
        self.name, self.string = name_of(game), identity.game_string(game)
        self.num_players, self.witness = game.num_players(), _witness(game)
        self._game: pyspiel.Game | None = game

    def game(self) -> pyspiel.Game:
        if self._game is None and self.string is not None:
            with contextlib.suppress(GameError):
                self._game = self.confirmed(load_named(self.string), "")
        if self._game is None:
            raise GameError(
                f"The game {quoted(self.name)} can't be rebuilt from its name, and a "
                "sampled run does not hold its tree. Give it as load(path, game)."
            )
        return self._game

    def confirmed(self, game: pyspiel.Game, holder: str) -> pyspiel.Game:
        """Returns `game` if it is ours, and keeps it if ours was missing."""
        if game is not self._game and not self._is(game):
            raise GameError(
                f"{holder} is for another game: {quoted(self.name)}, and not "
                f"{quoted(name_of(game))} as it is now. Give the game that it "
                "was made for, unchanged."
            )
        self._game = game if self._game is None else self._game
        return game

    def _is(self, game: pyspiel.Game) -> bool:
        if (game.num_players(), _witness(game)) != (self.num_players, self.witness):
            return False
        if self.witness is not None:
            return True
        if self.string is None or identity.game_string(game) is None:
            return self.name == name_of(game)
        return _settings(game) == _settings(load_named(self.string))

    def members(self) -> dict[str, Any]:
        fields = self.name, self.num_players, self.witness
        members: dict[str, Any] = {"game": self.string, "game_record": fields}
        tree = getattr(self._game and inner_game(self._game), "tree", None)
        if tree is not None and isinstance(inner_game(self._game), TreeGame):
            members |= tree_members(tree)
            members["perfect_recall"] = isinstance(self._game, RecallGame)
        return members

    @classmethod
    def from_members(cls, members: Mapping[str, Any]) -> "GameRecord":
        record = cls.__new__(cls)
        name, num_players, record.witness = members["game_record"]
        record.name, record.num_players, record._game = (
            str(name),
            int(num_players),
            None,
        )
        record.string = None if members["game"] is None else str(members["game"])
        if not 0 < record.num_players < 2**16:
            raise ValueError("its number of players is out of range")
        if "tree/nodes" in members:
            game = TreeGame(read_tree(members))
            record._game = load_game(game, perfect_recall=members["perfect_recall"])
        return record

    def __reduce__(self) -> tuple[Any, ...]:
        packed = None
        if self._game is not None and self.string is None:
            with contextlib.suppress(pickle.PicklingError):
                packed = portable.pack(self._game)
        return _unpickled, (self.members(), packed)

    def __deepcopy__(self, memo: Any) -> "GameRecord":
        return self


def _unpickled(members: Mapping[str, Any], packed: bytes | None) -> GameRecord:
    record = GameRecord.from_members(members)
    if packed is not None and record._game is None:
        record._game = portable.unpack(packed)
    return record


def _settings(game: pyspiel.Game) -> tuple[Any, ...]:
    own = inner_game(game)
    return type(game), own.get_type().short_name, own.get_parameters()


def _witness(game: pyspiel.Game) -> int | None:
    """Where a C++ game has a string, that says it all, and plays could draw noise."""
    if has_sampled_chance(game) or (
        identity.is_native(game) and identity.game_string(game)
    ):
        return None
    plays = replay.seeded_plays(keyed_roots(game))
    seen = [
        (node.player, node.key, node.moves.actions, [f"{x:.9g}" for x in numbers])
        for play in plays
        for node in play.nodes
        for numbers in [(*node.moves.probabilities, *node.payoffs)]
    ]
    return hash_of(repr(seen))
