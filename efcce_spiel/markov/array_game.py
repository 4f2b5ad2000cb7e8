"""A simultaneous `pyspiel.Game` that plays a graph which came from arrays."""

from typing import Any

import numpy as np
import pyspiel

from efcce_spiel.games import CHANCE, TERMINAL
from efcce_spiel.games.python_game import PythonState
from efcce_spiel.markov.graph import START, Graph

_SIMULTANEOUS = int(pyspiel.PlayerId.SIMULTANEOUS)


class ArrayGame(pyspiel.Game):
    """All players see the state and all past moves.

    Chance's action is the next state, or the number of states if it ends the game.
    Where it has only one outcome, it does not move.
    """

    def __init__(self, graph: Graph, horizon: int) -> None:
        kinds, (count, players) = pyspiel.GameType, graph.sizes.shape
        is_zero_sum = not graph.rewards.sum(axis=1).any()
        kind = pyspiel.GameType(
            short_name="markov_arrays",
            long_name="A Markov game from arrays",
            dynamics=kinds.Dynamics.SIMULTANEOUS,
            chance_mode=kinds.ChanceMode.EXPLICIT_STOCHASTIC,
            information=kinds.Information.PERFECT_INFORMATION,
            utility=kinds.Utility.ZERO_SUM
            if is_zero_sum
            else kinds.Utility.GENERAL_SUM,
            reward_model=kinds.RewardModel.REWARDS,
            max_num_players=players,
            min_num_players=players,
            provides_information_state_string=True,
            provides_information_state_tensor=False,
            provides_observation_string=True,
            provides_observation_tensor=True,
        )
        info = pyspiel.GameInfo(
            num_distinct_actions=int(graph.sizes.max()),
            max_chance_outcomes=count + 1,
            num_players=players,
            min_utility=horizon * float(graph.rewards.min()),
            max_utility=horizon * float(graph.rewards.max()),
            utility_sum=0.0 if is_zero_sum else None,
            max_game_length=horizon,
        )
        super().__init__(kind, info, {})
        self.graph, self.horizon = graph, horizon

    def new_initial_state(self) -> "ArrayState":
        return ArrayState(self)

    def max_chance_nodes_in_history(self) -> int:
        return self.horizon

    def make_py_observer(self, iig_obs_type: Any = None, params: Any = None) -> Any:
        recalls = iig_obs_type is not None and iig_obs_type.perfect_recall
        return _Observer(len(self.graph.sizes), recalls)

    def __reduce__(self) -> tuple[Any, ...]:
        return ArrayGame, (self.graph, self.horizon)


class _GameOf:
    """Holds a state's game, so that the game lives as long as any copy of the state."""

    def __init__(self, game: ArrayGame) -> None:
        self.game = game

    def __deepcopy__(self, memo: Any) -> "_GameOf":
        return self


class ArrayState(PythonState):
    """A state of an `ArrayGame`.

    Attributes:
      position: The row of the arrays at which the players move, or moved last.
    """

    def __init__(self, game: ArrayGame) -> None:
        super().__init__(game)
        self._of, self.position, self._step = _GameOf(game), 0, 0
        self._rewards = self._returns = (0.0,) * game.num_players()
        self._go_on(START)

    def current_player(self) -> int:
        return self._mover

    def is_terminal(self) -> bool:
        return self._mover == TERMINAL

    def _legal_actions(self, player: int) -> list[int]:
        return list(range(self._of.game.graph.sizes[self.position, player]))

    def chance_outcomes(self) -> list[tuple[int, float]]:
        graph = self._of.game.graph
        arcs = graph.arcs_of(self._move)
        chances = graph.chances[arcs].tolist()
        outcomes = list(zip(graph.targets[arcs].tolist(), chances, strict=True))
        rest = 1 - sum(chances)
        return outcomes + [(len(graph.sizes), rest)] * (rest > 1e-13)

    def _apply_actions(self, actions: list[int]) -> None:
        graph = self._of.game.graph
        index = np.ravel_multi_index(tuple(actions), tuple(graph.sizes[self.position]))
        move = int(graph.first_move[self.position] + index)
        self._rewards = tuple(graph.rewards[move].tolist())
        self._returns = tuple(map(float.__add__, self._returns, self._rewards))
        self._step += 1
        self._go_on(move)

    def _apply_action(self, action: int) -> None:
        if action == len(self._of.game.graph.sizes):
            self._mover = TERMINAL
        else:
            self._mover, self.position = _SIMULTANEOUS, action

    def _go_on(self, move: int) -> None:
        self._move, self._mover = move, CHANCE
        if self._step == self._of.game.horizon:
            self._mover = TERMINAL
        elif len(outcomes := self.chance_outcomes()) == 1:
            self._apply_action(outcomes[0][0])

    def _action_to_string(self, player: int, action: int) -> str:
        if player != CHANCE:
            return str(action)
        return "End" if action == len(self._of.game.graph.sizes) else f"State {action}"

    def rewards(self) -> list[float]:
        return list(self._rewards)

    def returns(self) -> list[float]:
        return list(self._returns)

    def __str__(self) -> str:
        return f"State {self.position}"

    def __reduce__(self) -> tuple[Any, ...]:
        return _replay, (self._of.game, self.history())


def position_of(state: ArrayState) -> int:
    """This is the key of a game from arrays."""
    return state.position


def _replay(game: ArrayGame, history: list[int]) -> ArrayState:
    state, count = game.new_initial_state(), game.num_players()
    while history:
        if state.is_chance_node():
            state.apply_action(history.pop(0))
        else:
            state.apply_actions([history.pop(0) for _ in range(count)])
    return state


class _Observer:
    """An observation shows the state, and an information state the whole history."""

    def __init__(self, count: int, recalls: bool) -> None:
        self._recalls = recalls
        self.tensor = None if recalls else np.zeros(count, np.float32)
        self.dict = {} if recalls else {"state": self.tensor}

    def set_from(self, state: ArrayState, player: int) -> None:
        if self.tensor is not None:
            self.tensor.fill(0)
            self.tensor[state.position] = 1

    def string_from(self, state: ArrayState, player: int) -> str:
        return (
            f"Player {player}: [{state.history_str()}]" if self._recalls else str(state)
        )
