"""All that we know of a Markov game: the private core of a `MarkovGame`."""

import functools
import hashlib
import random
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import joblib
import numpy as np
import pyspiel

from efcce_spiel.adapter.handle import GameHandle
from efcce_spiel.games import portable
from efcce_spiel.games.conversion import history_of, original_game, unconverted
from efcce_spiel.games.loading import load_game
from efcce_spiel.games.tree_game import player_names_of
from efcce_spiel.markov import moves
from efcce_spiel.markov.array_game import ArrayGame
from efcce_spiel.markov.graph import Graph, Layers, Links
from efcce_spiel.markov.keys import Key
from efcce_spiel.markov.moves import Actions
from efcce_spiel.support.errors import GameError, quoted

KEY_REMEDY = (
    "Give MarkovGame(game, key=...) a function of the state that returns all that "
    "matters for the rest of play."
)


class MarkovModel:
    """A game, its graph, and the way from its states to that graph's positions.

    Attributes:
      game: The game as it was written, which may be simultaneous.
      index: The position of each key.
      actions: Each position's legal actions.
      layers: The positions at each step. They are set once the horizon is known.
      last_rewards: (moves, players) The rewards at the last step. They may differ from
        the others, if a time-out has payoffs of its own.
    """

    layers: Layers

    def __init__(
        self,
        game: pyspiel.Game,
        key: Key,
        index: Mapping[Hashable, int],
        actions: Sequence[Actions],
        graph: Graph,
    ) -> None:
        self.game, self.key, self.index, self.actions = game, key, index, actions
        self.graph, self.links, self.last_rewards = graph, Links(graph), graph.rewards
        self.name, self.player_names = str(game), player_names_of(game)
        self.read_key = key.reader(game)

    @functools.cached_property
    def handle(self) -> GameHandle:
        """The handle of the game's turn-based form, for policies and files."""
        return GameHandle(load_game(self.game))

    @functools.cached_property
    def units(self) -> np.ndarray:
        """(players,) The size of each one's smallest reward, or 1 if they have none."""
        units = np.full(len(self.player_names), np.inf)
        for rewards in (self.graph.rewards, self.last_rewards):
            for player, sizes in enumerate(map(np.abs, rewards.T)):
                # A tiny reward far below the largest is the rounding of a sum.
                is_real = sizes > min(1e-13 * sizes.max(), 1e-9)
                units[player] = sizes.min(where=is_real, initial=units[player])
        return np.where(np.isfinite(units), units, 1.0)

    @functools.cached_property
    def fingerprint(self) -> str:
        """A hash of the graph. Single precision lets it outlast changes of rounding."""
        graph, digest = self.graph, hashlib.sha256(str(self.layers.horizon).encode())
        digest.update(repr(list(dict.fromkeys(self.actions))).encode())
        for part in (graph.sizes, graph.is_mover, graph.first_arc, graph.targets):
            digest.update(np.ascontiguousarray(part).data)
        for part in (graph.chances, graph.rewards, self.last_rewards):
            with np.errstate(over="ignore"):
                digest.update((part.astype(np.float32).ravel() + np.float32(0)).data)
        return digest.hexdigest()

    @property
    def caveat(self) -> str:
        """Says on what the figures rest, unless the graph was given as arrays."""
        if isinstance(self.game, ArrayGame):
            return ""
        return (
            f"The figures are exact if {self.key} tells apart all states that go on "
            "differently. That was checked on samples of real play."
        )

    def position_of(self, state: pyspiel.State, step: int) -> int | None:
        """Takes a decision state, of the game or of its turn-based form."""
        own = unconverted(state)
        return self.index.get(self.read_key(own, own.current_player(), step))

    def lasting_move(self, position: int, rng: random.Random) -> int:
        """Returns a move after which play can last longest, or -1 if all end it."""
        links = self.links
        targets = links.following[links.first[position] : links.first[position + 1]]
        if not len(targets):
            return -1
        lifetimes = links.lifetimes[targets]
        target = rng.choice(targets[lifetimes == lifetimes.max()].tolist())
        return self.graph.move_between(position, target)

    def locate(self, state: pyspiel.State) -> tuple[int, int]:
        """Returns the step and the position of a user's decision state."""
        step = moves.step_of(state, self._movers_of_a_step)
        return step, self.checked_position(state, step)

    def checked_position(self, state: pyspiel.State, step: int) -> int:
        position = self.position_of(state, step)
        if position is None or step > self.layers.last_steps[position]:
            raise GameError(
                f"The state after the actions {quoted(str(history_of(state)))} is no "
                f"position of {quoted(self.name)} with {self.key}. Is it of another "
                f"game? If not, the key hides something. {KEY_REMEDY}"
            )
        return position

    @functools.cached_property
    def _movers_of_a_step(self) -> int | None:
        """How many players' actions each step adds to a history, if that is fixed."""
        movers = {key[0] for key in self.index}  # type: ignore[index]
        counts = {len(self.player_names) if mover < 0 else 1 for mover in movers}
        return counts.pop() if len(counts) == 1 else None

    def __reduce__(self) -> tuple[Any, ...]:
        """OpenSpiel would pickle a game by its name, and a lambda can't be pickled."""
        if (packed := self.handle.pickled()) is None:
            raise TypeError(f"The game {quoted(self.name)} can't be pickled.")
        key = joblib.wrap_non_picklable_objects(self.key, keep_wrapper=False)
        parts = key, self.index, self.actions, self.graph
        return _unpickled, (packed, parts, self.layers, self.last_rewards)

    def __deepcopy__(self, memo: Any) -> "MarkovModel":
        return self


def _unpickled(
    packed: bytes, parts: tuple[Any, ...], layers: Layers, last_rewards: np.ndarray
) -> MarkovModel:
    """Pickles call this by its name."""
    if (game := portable.unpack(packed, check_code=False)) is None:
        raise GameError("This pickle's game can't be rebuilt. Import its module first.")
    model = MarkovModel(original_game(game), *parts)
    model.layers, model.last_rewards = layers, last_rewards
    return model
