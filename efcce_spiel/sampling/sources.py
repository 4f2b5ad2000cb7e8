"""Whatever `evaluate` takes, as behaviours that a traversal can read."""

import pickle
import time
from typing import Any, Protocol

import numpy as np

from efcce_spiel.adapter.keys import Roots
from efcce_spiel.adapter.nodes import read_node
from efcce_spiel.devices.device import CorrelationDevice
from efcce_spiel.games.memory import raw_state
from efcce_spiel.games.recall import RecallGame, name_of
from efcce_spiel.policies import joint
from efcce_spiel.sampling import games
from efcce_spiel.sampling.cache import OutOfTimeError
from efcce_spiel.sampling.device import SampledDevice, hashes_of
from efcce_spiel.sampling.policy import HashedPolicy, other_actions
from efcce_spiel.sampling.table import ABSENT, DESCRIPTION, InfosetTable, grown
from efcce_spiel.sequence_form.form import GameLike

_DRAWS_AT_ONCE = 2**22  # Probabilities, of components that are drawn anew.


class Source(Protocol):
    """A device, for a `NodeCache` and its traversals.

    Attributes:
      behaviours: (components, sequences or more) float32. `locate` may replace it.
      most_draws: How many components `draw` can give at once.
      deadline: Past it, a slow `locate` raises `OutOfTimeError`.
    """

    behaviours: np.ndarray
    most_draws: float
    deadline: float

    def locate(self, described: np.ndarray, states: list[Any]) -> np.ndarray:
        """Returns where each infoset starts in `behaviours`, or `ABSENT`."""

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Returns rows of `behaviours`, drawn independently by weight."""


def source_of(game: GameLike, device: Any) -> tuple[Roots, Source]:
    """Returns the game with the keys that suit the device, and the device."""
    playable = games.playable(game)
    if isinstance(device, HashedPolicy) and (alone := device.as_mixture()):
        device = SampledDevice(alone)
    if isinstance(device, SampledDevice):
        hashed = device._hashed
        hashed.record.confirmed(playable, "The device")
        source = _Tabled(hashed.table, hashed.weights, hashed.behaviours)
        return games.keyed_roots(playable), source
    if isinstance(device, CorrelationDevice):
        model = device._on(game)._model
        return Roots(playable, model.is_keyed_by_history(playable)), _Walked(device)
    weights, policies = joint.list_components(device)
    for policy in policies:
        policy.check_players(playable.num_players(), name_of(playable))
    return games.keyed_roots(playable), _Asked(playable, weights, policies)


def can_be_sent(source: Source) -> bool:
    if isinstance(source, _Asked):
        try:
            pickle.loads(pickle.dumps(source))
        except Exception:  # Pickling a user's policy may raise anything.
            return False
    return True


class _Tabled:
    """Components that are held whole, by the hashes of their infosets."""

    most_draws = deadline = np.inf

    def __init__(
        self, table: InfosetTable, weights: np.ndarray, behaviours: np.ndarray
    ) -> None:
        self._table, self._weights = table, weights / weights.sum()
        self.behaviours = np.ascontiguousarray(behaviours, np.float32)

    def locate(self, described: np.ndarray, states: list[Any]) -> np.ndarray:
        found = self._table.find(described["hash"])
        places = self._table.places[found[found != ABSENT]]
        if np.any(places["num_actions"] != described["num_actions"][found != ABSENT]):
            raise other_actions("one of its infosets")
        found[found != ABSENT] = places["first_sequence"]
        return found

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.choice(len(self._weights), count, p=self._weights)


class _Walked(_Tabled):
    """A device on a walked tree. One that lists no components is drawn from anew."""

    def __init__(self, device: CorrelationDevice) -> None:
        model, self._unlisted = device._model, None
        table, tree = InfosetTable(model.num_players), model.tree
        described = np.zeros(len(tree.decisions), DESCRIPTION)  # Parents don't matter.
        described["hash"] = hashes_of(model)
        described["num_actions"] = np.diff(tree.first_branch)[tree.decisions]
        table.add(described)
        sequences = model.numbering.sequences[model.player_branches[0]]
        self._columns = np.concatenate([model.empty_sequences, sequences])
        if type(device) is CorrelationDevice:
            _, weights, behaviours = device._mixture
            super().__init__(table, weights, behaviours.astype("f4")[:, self._columns])
        else:
            super().__init__(table, np.ones(1), np.zeros((1, 0)))
            self._unlisted, self.most_draws = (
                device,
                _DRAWS_AT_ONCE / len(self._columns),
            )

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        if self._unlisted is None:
            return super().draw(rng, count)
        drawn = [
            self._unlisted._draw_component(rng)[self._columns] for _ in range(count)
        ]
        self.behaviours = np.array(drawn, np.float32)
        return np.arange(count)


class _Asked(_Tabled):
    """Policies that are asked at each infoset when it is first met."""

    def __init__(
        self, game: Any, weights: np.ndarray, policies: list[joint.JointPolicy]
    ) -> None:
        super().__init__(InfosetTable(0), weights, np.zeros((len(weights), 0)))
        self._policies, self._used = policies, 0
        self._recall = game if isinstance(game, RecallGame) else None

    def forget(self) -> None:
        self._used = 0

    def locate(self, described: np.ndarray, states: list[Any]) -> np.ndarray:
        rows = self._used + np.cumsum(described["num_actions"], dtype=np.int64)
        self._used, rows = int(rows[-1]), rows - described["num_actions"]
        self.behaviours = grown(self.behaviours, self._used)
        for row, state in zip(rows.tolist(), states, strict=True):
            player, (actions, _) = read_node(state)
            key = state.information_state_string(player)
            shown = self._recall.state_of(state) if self._recall else raw_state(state)
            for behaviour, policy in zip(self.behaviours, self._policies, strict=True):
                if time.monotonic() > self.deadline:
                    raise OutOfTimeError
                odds = policy.ask(shown, player, key, actions)
                if odds is not None:
                    joint.check_odds(odds, joint.describe_key(key, player))
                behaviour[row : row + len(actions)] = odds or np.nan
        return rows
