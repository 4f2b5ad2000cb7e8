"""What a sampled run's files and pickles keep of a game handle. See docs/files.md."""

import contextlib
from collections.abc import Mapping
from typing import Any

import pyspiel

from efcce_spiel.adapter import replay
from efcce_spiel.adapter.handle import GameHandle
from efcce_spiel.adapter.keys import KeyedGame
from efcce_spiel.games import identity, portable
from efcce_spiel.games.conversion import has_perfect_information
from efcce_spiel.games.loading import load_game, load_named
from efcce_spiel.games.payoff_arrays import array_members, payoffs_of, read_arrays
from efcce_spiel.games.recall import RecallGame, inner_game, name_of
from efcce_spiel.games.tree_file import read_tree, tree_members
from efcce_spiel.games.tree_game import TreeGame
from efcce_spiel.support.errors import GameError, check_choice, quoted

_KEYS = ("game", "history")  # What a file says if `by_history` is False or True.


class GameRecord:
    """Finds a saved run's game again, and tells it from others, without its tree.

    Attributes:
      name: What messages call the game.
      string, play_hash, by_history: As in `GameHandle`. `by_history` is None in files
        of version 1, which used the history in every game of perfect information.
    """

    def __init__(self, handle: GameHandle) -> None:
        self._note(handle)

    def _note(self, handle: GameHandle) -> None:
        self.name, self.string = name_of(handle.game), handle.string
        self.num_players, self.play_hash = handle.game.num_players(), handle.play_hash
        self.by_history: bool | None = handle.by_history
        self._handle: GameHandle | None = handle

    def handle(self) -> GameHandle:
        if self._handle is None and self.string is not None:
            with contextlib.suppress(GameError):
                self._adopt(load_named(self.string))
        if self._handle is None:
            raise GameError(
                f"The game {quoted(self.name)} can't be rebuilt from its name, and a "
                "sampled run does not hold its tree. Give it as load(path, game), or "
                "with --game."
            )
        return self._handle

    def confirmed(self, game: pyspiel.Game, holder: str) -> GameHandle:
        """Returns `game`'s handle, or says that the file `holder` is for another."""
        if self._handle is not None and game is self._handle.game:
            return self._handle
        if not self._is(handle := self._keyed(game)):
            raise GameError(
                f"{holder} is for another game: {quoted(self.name)}, and not "
                f"{quoted(name_of(game))} as it is now. Give the game that it "
                "was made for, unchanged."
            )
        if self._handle is None:
            self._note(handle)
        return handle

    def _adopt(self, game: pyspiel.Game) -> None:
        if self._is(handle := self._keyed(game)):
            self._handle = handle

    def _keyed(self, game: pyspiel.Game) -> GameHandle:
        return GameHandle(game, self.by_history is not False, possible_only=True)

    def _is(self, handle: GameHandle) -> bool:
        """Tells our game by its plays if we can, else its parameters, else its name."""
        game, is_old = handle.game, self.by_history is None
        if game.num_players() != self.num_players or self._holds_another(game):
            return False
        if self.play_hash is not None:
            return self.play_hash == handle.play_hash or self._is_old_play_hash(game)
        if is_old and handle.is_native:
            is_named = identity.parameter_string(game) is not None
        else:
            is_named = handle.play_hash is None and handle.string is not None
        if self.string is None or not is_named:
            return self.name == name_of(game) and handle.play_hash is None
        return _settings(game) == _settings(load_named(self.string))

    def _holds_another(self, game: pyspiel.Game) -> bool:
        """Seeded plays can miss a single payoff, so a game that we hold is compared."""
        if self._handle is None or self.by_history is None:
            return False
        ours, theirs = inner_game(self._handle.game), inner_game(game)
        if isinstance(ours, TreeGame) and isinstance(theirs, TreeGame):
            return ours != theirs
        has_arrays = payoffs_of(ours) is not None and payoffs_of(theirs) is not None
        return has_arrays and not identity.same_arrays(ours, theirs)

    def _is_old_play_hash(self, game: pyspiel.Game) -> bool:
        """The hashes of version 1 also covered chance's impossible outcomes."""
        with contextlib.suppress(GameError, pyspiel.SpielError):
            if self.by_history is None:
                keyed = KeyedGame(game, has_perfect_information(game))
                return (
                    replay.hash_of_plays(replay.seeded_plays(keyed)) == self.play_hash
                )
        return False

    @property
    def version(self) -> int:
        """The format version that a file needs to hold this record."""
        return 1 if self.by_history is None else 2

    def members(self) -> dict[str, Any]:
        fields = self.name, self.num_players, self.play_hash
        members: dict[str, Any] = {"game": self.string, "game_record": fields}
        if self.by_history is not None:
            members["keys"] = _KEYS[self.by_history]
        if self._handle is not None and self.string is None:
            own = inner_game(self._handle.game)
            is_tree = isinstance(own, TreeGame)
            members |= tree_members(own.tree) if is_tree else array_members(own)
            members["perfect_recall"] = isinstance(self._handle.game, RecallGame)
        return members

    @classmethod
    def from_members(cls, members: Mapping[str, Any]) -> "GameRecord":
        record = cls.__new__(cls)
        name, num_players, record.play_hash = members["game_record"]
        record.name, record.num_players = str(name), int(num_players)
        record.string = None if members["game"] is None else str(members["game"])
        record.by_history = record._handle = None
        if "keys" in members:
            check_choice("keys", members["keys"], _KEYS)
            record.by_history = members["keys"] == "history"
        if not 0 < record.num_players < 2**16:
            raise ValueError("its number of players is out of range")
        if (held := _held_game(members)) is not None:
            game = load_game(held, perfect_recall=members["perfect_recall"])
            if game.num_players() != record.num_players:
                raise ValueError("its game has another number of players")
            record._handle = record._keyed(game)
        return record

    def __reduce__(self) -> tuple[Any, ...]:
        is_needed = self._handle is not None and self.string is None
        packed = self.handle().pickled() if is_needed else None
        return _unpickled, (self.members(), packed)

    def __deepcopy__(self, memo: Any) -> "GameRecord":
        return self


def _unpickled(members: Mapping[str, Any], packed: bytes | None) -> GameRecord:
    """Pickles call this by its name. The game's code may have been edited since."""
    record = GameRecord.from_members(members)
    if packed is not None and record._handle is None:
        game = portable.unpack(packed, check_code=record.play_hash is None)
        with contextlib.suppress(GameError):
            if game is not None:
                record._adopt(game)
    return record


def _held_game(members: Mapping[str, Any]) -> pyspiel.Game | None:
    if "tree/nodes" in members:
        return TreeGame(read_tree(members))
    return read_arrays(members) if "arrays/payoffs" in members else None


def _settings(game: pyspiel.Game) -> tuple[Any, ...]:
    own = inner_game(game)
    return type(game), own.get_type().short_name, own.get_parameters()
