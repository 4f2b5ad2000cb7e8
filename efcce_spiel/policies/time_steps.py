"""What OpenSpiel's `rl_environment` would show an agent at a state."""

import contextlib
import dataclasses
import inspect
from typing import Any

import pyspiel
from open_spiel.python.rl_environment import StepType, TimeStep

from efcce_spiel.games import CHANCE
from efcce_spiel.games.loading import errors_kept_off_stderr
from efcce_spiel.policies.turn import Turn


@dataclasses.dataclass
class AgentCall:
    """Calls an agent's `step`, on the tensors of one kind and of one form of the game.

    Attributes:
      agent: The user's.
      tensor: The name of the state's method that gives the tensor.
      in_turns: Whether a simultaneous game is shown in its turn-based form.
    """

    agent: Any = dataclasses.field(compare=False)
    tensor: str
    in_turns: bool = False

    def __post_init__(self) -> None:
        self._can_serialize: bool | None = None
        self._keywords = {"is_evaluation"}
        with contextlib.suppress(TypeError, ValueError):  # It may show no signature.
            parameters = inspect.signature(self.agent.step).parameters
            if not any(p.kind is p.VAR_KEYWORD for p in parameters.values()):
                self._keywords &= parameters.keys()
            self._keywords |= {"actions"} & parameters.keys()

    def __call__(self, turn: Turn) -> Any:
        state = turn.turn_based() if self.in_turns else turn.simultaneous()
        num_players = turn.game.num_players()
        history = pyspiel.State.full_history(state)
        moves = [move.action for move in history if move.player >= 0]
        is_first = all(move.player == CHANCE for move in history)
        keywords: dict[str, Any] = {}
        if "is_evaluation" in self._keywords:
            keywords["is_evaluation"] = True
        if "actions" in self._keywords:  # A joint-action learner's previous joint move.
            keywords["actions"] = ([None] * num_players + moves)[-num_players:]
        return self.agent.step(self._time_step(state, is_first), **keywords)

    def __str__(self) -> str:
        form = "the turn-based game's " if self.in_turns else "the game's own "
        return form + self.tensor

    def _time_step(self, state: pyspiel.State, is_first: bool) -> TimeStep:
        """The environment has `include_full_state=True`, and its default discount."""
        players = range(state.get_game().num_players())
        observations = {
            "info_state": [getattr(state, self.tensor)(player) for player in players],
            "legal_actions": [state.legal_actions(player) for player in players],
            "current_player": state.current_player(),
            "serialized_state": self._serialized(state),
        }
        if is_first:
            return TimeStep(observations, None, None, StepType.FIRST)
        if hasattr(state, "last_info"):
            observations["info"] = state.last_info
        # Without a method for them, no environment could run the game at all.
        rewards = state.rewards() if callable(state.rewards) else [0.0] * len(players)
        kind = StepType.LAST if state.is_terminal() else StepType.MID
        discounts = [float(kind is StepType.MID)] * len(players)
        return TimeStep(observations, list(rewards), discounts, kind)

    def _serialized(self, state: pyspiel.State) -> str | list[str]:
        """Where a game has no such string, this is the environment's empty list."""
        is_first_try = self._can_serialize is None
        if is_first_try or self._can_serialize:
            self._can_serialize = False
            quietly = errors_kept_off_stderr if is_first_try else contextlib.nullcontext
            # Pickling a Python state may raise anything.
            with contextlib.suppress(Exception), quietly():
                text = pyspiel.serialize_game_and_state(state.get_game(), state)
                self._can_serialize = True
                return text
        return []
