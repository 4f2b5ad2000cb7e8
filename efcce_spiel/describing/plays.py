"""Seeded plays of a sampled device. They find the strings behind its hashes."""

import array
import collections
import random
from collections.abc import Callable
from typing import Any, NamedTuple

from efcce_spiel.adapter.keys import KeyedGame
from efcce_spiel.adapter.nodes import MAX_DEPTH, blaming_openspiel, endless
from efcce_spiel.games import CHANCE, TERMINAL
from efcce_spiel.policies.hashed import Decision, HashedMixture, other_actions
from efcce_spiel.policies.turn import describe_key
from efcce_spiel.support import clock
from efcce_spiel.support.progress import progress_bar

# Most games make this many moves well within a second. Their plays then end by this
# count and not by the clock, so that one seed gives one result.
MOVES_PER_SECOND = 30_000
_MOST_BYTES = 2**29  # Of the log, roughly.
_BYTES_PER_INFOSET = 1000  # Beside its key, with the row that is made of it.

Ending = tuple[tuple[int, ...], tuple[str, ...], tuple[float, ...]]


class Arrivals(NamedTuple):
    """An infoset that plays have met.

    Attributes:
      actions, names: Of its legal actions.
      columns: Its sequences in the device, or None if the device plays uniformly.
      components: The one that was drawn, for each play that arrived.
    """

    actions: tuple[int, ...]
    names: tuple[str, ...]
    columns: slice | None
    components: list[int]

    @property
    def times(self) -> int:
        return len(self.components)


class PlayLog:
    """What some plays met.

    Attributes:
      count: Of the plays.
      outcomes: How often each (history, names of its moves, payoffs) came up.
      movers: Who made each move of those.
      infosets: By (player, key), in the order that they were met.
    """

    def __init__(self) -> None:
        self.count, self.num_moves, self.num_bytes = 0, 0, 0
        self.outcomes = collections.Counter[Ending]()
        self.movers: dict[Any, array.array] = {}
        self.infosets: dict[tuple[int, str], Arrivals] = {}

    @property
    def coverage(self) -> float:
        """The share of decisions at which the device has a policy."""
        met = self.infosets.values()
        covered = sum(found.times for found in met if found.columns is not None)
        return covered / sum(found.times for found in met) if met else 1.0


def play(
    hashed: HashedMixture,
    seed: int,
    seconds: float,
    progress: bool = False,
    at_the_end: Callable[[Any], None] = lambda _: None,
) -> PlayLog:
    """Plays at least once, with all obeying. `at_the_end` gets each terminal state."""
    keyed = hashed.record.handle().reseeded([seed])
    player = _Playing(hashed, keyed, random.Random(seed))
    log, deadline = player.log, clock.now() + seconds
    with progress_bar(progress, "Playing", "plays") as bar:
        while not log.count or (
            log.num_moves < MOVES_PER_SECOND * seconds
            and log.num_bytes < _MOST_BYTES
            and clock.now() < deadline
        ):
            with blaming_openspiel(keyed.game):
                state = player.play_once()
            at_the_end(state)
            bar.update()
    return log


class _Playing:
    def __init__(
        self, hashed: HashedMixture, keyed: KeyedGame, rng: random.Random
    ) -> None:
        self._hashed, self._keyed, self._rng = hashed, keyed, rng
        self._weights, self.log = hashed.weights.tolist(), PlayLog()
        self._shared: dict[Any, Any] = {}  # One copy of each name, and tuple of them.

    def play_once(self) -> Any:
        (component,) = self._rng.choices(range(len(self._weights)), self._weights)
        state, history, names = self._keyed.new(), [], []
        movers = array.array("h")
        player, moves = self._keyed.read(state)
        while player != TERMINAL:
            odds: Any = moves.probabilities
            if player != CHANCE:
                met = self._arrive(state, player, moves.actions)
                met.components.append(component)
                if met.columns is not None:
                    odds = self._hashed.behaviours[component, met.columns].tolist()
            (action,) = self._rng.choices(moves.actions, odds)
            name = state.action_to_string(player, action)
            names.append(self._shared.setdefault(name, name))
            history.append(action)
            movers.append(player)
            if len(history) > MAX_DEPTH:
                raise endless()
            state.apply_action(action)
            player, moves = self._keyed.read(state)
        ending = tuple(history), tuple(names), tuple(state.returns())
        self.log.outcomes[ending] += 1
        self.log.movers[ending] = movers
        self.log.count += 1
        self.log.num_moves += len(history) + 1
        self.log.num_bytes += 26 * len(history)
        return state

    def _arrive(self, state: Any, player: int, actions: tuple[int, ...]) -> Arrivals:
        key = state.information_state_string(player)
        if (met := self.log.infosets.get((player, key))) is None:
            names = tuple([state.action_to_string(player, a) for a in actions])
            columns = self._hashed.columns_of(Decision(player, key, actions))
            met = Arrivals(actions, self._shared.setdefault(names, names), columns, [])
            self.log.infosets[player, key] = met
            self.log.num_bytes += _BYTES_PER_INFOSET + len(key) + 100 * len(actions)
        elif met.actions != actions:
            raise other_actions(describe_key(key, player))
        return met
