"""Playing a device in real `pyspiel` episodes."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pyspiel

from efcce_spiel.devices.device import CorrelationDevice, distribution_of
from efcce_spiel.evaluation.report import Deviation
from efcce_spiel.sequence_form.form import check_player


class Mediator:
    """Recommends actions, from one draw of a device for each episode.

    States may be of `device.game` or, if that was converted, of its original.

    Example:
      >>> import efcce_spiel as es
      >>> import numpy as np
      >>> chicken = [[6, 2], [7, 0]], [[6, 7], [2, 0]]
      >>> coin = np.array([[0, 0.5], [0.5, 0]])  # One of the two swerves.
      >>> device = es.CorrelationDevice(chicken, coin)
      >>> mediator, state = es.Mediator(device, rng=0), device.game.new_initial_state()
      >>> while not state.is_terminal():
      ...     state.apply_action(mediator.recommend(state))
      >>> sorted(state.returns())
      [2.0, 7.0]
    """

    def __init__(
        self, device: CorrelationDevice, rng: np.random.Generator | int
    ) -> None:
        """Takes the device, and a numpy generator or a seed."""
        self._device = device
        self._rng = np.random.default_rng(rng)
        self.new_episode()

    def new_episode(self) -> None:
        """Draws afresh. Restarting a bot does this too, as `evaluate_bots` does."""
        self._component: Any = None
        self._advice: dict[Hashable, int] = {}

    def recommend(self, state: pyspiel.State, player: int | None = None) -> int:
        """Returns the action for the mover or, at a simultaneous node, for `player`."""
        return self._advise(distribution_of(self._device).find(state, player))

    def bot(self, player: int, deviation: Deviation | None = None) -> pyspiel.Bot:
        """Returns a bot that follows the advice, or plays a report's deviation."""
        player = check_player(player, distribution_of(self._device).num_players)
        if deviation is not None and deviation.player != player:
            raise ValueError(
                f"The deviation is player {deviation.player}'s, not player {player}'s."
            )
        return _Bot(self, player, deviation.continuation if deviation else {})

    def _advise(self, infoset: Hashable) -> int:
        """Draws an infoset's action when it is first needed."""
        held = distribution_of(self._device)
        if self._component is None:
            self._component = held.draw(self._rng)
        if infoset not in self._advice:
            actions, odds = held.advice(self._component, infoset)
            self._advice[infoset] = int(self._rng.choice(actions, p=odds))
        return self._advice[infoset]


class _Bot(pyspiel.Bot):
    """Plays `continuation` wherever that has an action, and elsewhere obeys."""

    def __init__(
        self, mediator: Mediator, player: int, continuation: dict[str, int]
    ) -> None:
        super().__init__()
        self._mediator = mediator
        self._player = player
        self._continuation = continuation

    def player_id(self) -> int:
        return self._player

    def restart(self) -> None:
        self._mediator.new_episode()

    def restart_at(self, state: pyspiel.State) -> None:
        self._mediator.new_episode()

    def step(self, state: pyspiel.State) -> int:
        held = distribution_of(self._mediator._device)
        infoset, action = held.find(state, self._player), None
        if self._continuation:
            action = self._continuation.get(held.key(state, self._player, infoset))
        return self._mediator._advise(infoset) if action is None else action
