"""The game handle: all that the walk and sampling must agree on about a game."""

import contextlib
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from efcce_spiel.adapter import replay, seeds
from efcce_spiel.adapter.forgetting import finds_conflict
from efcce_spiel.adapter.keys import KeyedGame, has_strings
from efcce_spiel.adapter.mistakes import warn_of_mistakes
from efcce_spiel.adapter.nodes import blaming_openspiel
from efcce_spiel.games import identity, portable
from efcce_spiel.games.conversion import has_perfect_information, has_sampled_chance
from efcce_spiel.games.loading import load_game, load_named
from efcce_spiel.games.recall import RecallGame, inner_game
from efcce_spiel.support.errors import GameError, warn

_STEPS_CHECKED = {True: 300, False: 3000}  # Keyed by whether the game is built in.
WHAT_WORKERS_NEED = (
    "They need a game from a module that they can import, which was not edited after "
    "its import, and whose payoffs don't depend on earlier plays."
)


class PackedGame(NamedTuple):
    """A handle on its way to a worker, whose copy must have the same `play_hash`."""

    game: bytes
    by_history: bool
    possible_only: bool
    play_hash: int | None

    def unpack(self) -> "GameHandle | None":
        """Returns None unless this process's copy plays as the user's game does."""
        games = [portable.unpack(self.game) for _ in range(3)]
        if any(game is None for game in games):
            return None
        handle, one, other = (
            GameHandle(game, self.by_history, self.possible_only) for game in games
        )
        if has_sampled_chance(handle.game):
            return handle
        # Two copies make the same plays in opposite orders. That must leave the third
        # copy unchanged, or else the copies share data.
        before = identity.stamp(handle.game)
        try:
            plays = replay.seeded_plays(one._playable(one.game))
            is_same = (
                self.play_hash in (None, replay.hash_of_plays(plays))
                and replay.repeats(other._playable(other.game), reversed(plays))
                and identity.stamp(handle.game) == before
            )
        except (GameError, pyspiel.SpielError):
            return None  # The walk then uses no workers, and reports the error itself.
        return handle if is_same else None


class GameHandle(KeyedGame):
    """A game at hand: its infosets, its name, and how to copy and to seed it.

    Attributes:
      may_switch_keys: Whether to use histories as keys if the game's strings turn out
        to forget the past. That is allowed in a game of perfect information, until its
        walk has shown which keys it needs.
    """

    def __init__(
        self, game: pyspiel.Game, by_history: bool = False, possible_only: bool = False
    ) -> None:
        declares_history = has_strings(game) and has_perfect_information(game)
        super().__init__(game, by_history and declares_history, possible_only)
        self.may_switch_keys = declares_history and not by_history

    @classmethod
    def of_tree(cls, game: pyspiel.Game, tree: Any) -> "GameHandle":
        """Returns the handle that sees `game` as it was walked into a `GameTree`."""
        handle = cls(game, tree.derived, bool(tree.probabilities.all()))
        handle.may_switch_keys = False
        return handle

    # Its infosets.

    def sees_like(self, other: "GameHandle") -> bool:
        """Says whether two handles would walk one game into the same tree."""
        same_keys = self.by_history == other.by_history
        return same_keys and self.possible_only == other.possible_only

    def with_history(self) -> "GameHandle":
        """Returns the handle to go on with, once its strings have conflicted."""
        if not identity.is_built_in(self.game):
            warn(
                "This game's information-state strings forget the past. As it declares "
                "perfect information, players are taken to see the whole history."
            )
        return GameHandle(self.game, True, self.possible_only)

    def for_sampling(self) -> "GameHandle":
        """Returns the handle to sample with, after the checks that a walk would make.

        It names infosets as a walk would, as far as a short search can tell.
        """
        handle = GameHandle(self.game, self.by_history, possible_only=True)
        handle.may_switch_keys = self.may_switch_keys
        if has_sampled_chance(self.game):
            return handle
        with blaming_openspiel(self.game):
            if not self.is_native:
                handle._check_playouts()
            if handle.may_switch_keys and handle._strings_conflict():
                return handle.with_history()
        return handle

    def _check_playouts(self) -> None:
        steps = _STEPS_CHECKED[identity.is_built_in(self.game)]
        plays = replay.check_playouts(self, steps, read_payoffs=True)
        ended = [play for play in plays if play.nodes[-1].payoffs]
        payoffs = np.array([play.nodes[-1].payoffs for play in ended])
        warn_of_mistakes(self.game, payoffs, lambda index: ended[index].actions)

    def _strings_conflict(self) -> bool:
        """Searches below impossible outcomes too, as a walk does, unless that fails."""
        with contextlib.suppress(GameError, pyspiel.SpielError):
            return finds_conflict(KeyedGame(self.game))
        return finds_conflict(self)

    # What game it is.

    @functools.cached_property
    def string(self) -> str | None:
        """The name from which `load_named` was seen to rebuild the game, or None."""
        if self._has_drifting_payoffs or self._named_plays is None:
            return None
        is_same = replay.repeats(self._playable(self.game), self._named_plays)
        return self._name if is_same else None

    @functools.cached_property
    def play_hash(self) -> int | None:
        """A hash of some seeded plays, or None if they vary or the name is enough."""
        if has_sampled_chance(self.game) or (
            self.is_native and (self.string or self._has_drifting_payoffs)
        ):
            return None
        with blaming_openspiel(self.game):
            return replay.hash_of_plays(replay.seeded_plays(self.playable(seed=0)))

    @functools.cached_property
    def _name(self) -> str | None:
        return identity.game_string(self.game)

    @functools.cached_property
    def _named_plays(self) -> list[replay.Play] | None:
        """Some plays of a game rebuilt from `_name`, or None if it has no name.

        The list is empty if chance is sampled, as plays can't be repeated. It is also
        empty for a plain C++ game, which its name and parameters determine.
        """
        if self._name is None:
            return None
        is_plain = self.is_native and not identity.wrapped_games(self.game)
        if is_plain or has_sampled_chance(self.game):
            return []
        with contextlib.suppress(GameError, pyspiel.SpielError):
            return replay.seeded_plays(self._playable(load_named(self._name)))
        return None

    @functools.cached_property
    def _has_drifting_payoffs(self) -> bool:
        """Whether payoffs depend on earlier plays, as those of `add_noise` do.

        Only copies are played, since playing the user's game would then change it.
        """
        if self._name is None or not self._named_plays:
            return False
        copy = self._playable(load_named(self._name))
        return not replay.repeats(copy, reversed(self._named_plays))

    def _playable(self, game: pyspiel.Game) -> KeyedGame:
        return KeyedGame(game, self.by_history, possible_only=True)

    # Copies of it.

    def pack(self, with_play_hash: bool = False) -> PackedGame | None:
        """Returns what a worker needs, or None if it could not play this very game.

        A walk needs no `play_hash`, since it checks the tree that comes back.
        """
        if has_sampled_chance(self.game) and self._seed_path is None:
            return None  # All copies would repeat the same deals.
        if (packed := self.pickled()) is None:
            return None
        play_hash = self.play_hash if with_play_hash else None
        return PackedGame(packed, self.by_history, self.possible_only, play_hash)

    def warn_of_one_process(self, verb: str = "samples") -> None:
        why = WHAT_WORKERS_NEED
        if has_sampled_chance(self.game):
            why = "With sampled chance, its copies could all repeat the same deals."
        warn(f"Workers can't rebuild this game, so one process {verb} it. {why}")

    def pickled(self) -> bytes | None:
        """Returns what `portable.unpack` needs, or None."""
        has_name = self.is_native and self.string is not None
        return portable.pack(self.game, has_name)

    def playable(self, seed: int) -> KeyedGame:
        """Returns the game for a few trial plays, seeded if it draws its own chance."""
        return self._playable(self.reseeded([seed]).game)

    def reseeded(self, entropy: Sequence[int]) -> KeyedGame:
        """Returns a copy whose own generator starts from `entropy`, if it has a seed.

        Otherwise it returns this game, whose generator goes on where it was.
        """
        if self._seed_path is None:
            return self
        seed = int(np.random.default_rng(entropy).integers(1, 2**31))
        copy = seeds.seeded(inner_game(self.game), self._seed_path, seed)
        asked = isinstance(self.game, RecallGame) and self.game.asked
        return self._playable(load_game(copy, perfect_recall=asked))

    @functools.cached_property
    def _seed_path(self) -> seeds.SeedPath | None:
        if self.is_native and has_sampled_chance(self.game) and self.string:
            with contextlib.suppress(pyspiel.SpielError):
                return seeds.find_seed(inner_game(self.game))
        return None
