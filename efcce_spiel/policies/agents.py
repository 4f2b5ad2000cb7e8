"""OpenSpiel's RL agents, asked as its `rl_environment` would ask them."""

import dataclasses
import numbers
from collections.abc import Sequence
from typing import Any

import pyspiel
from open_spiel.python import rl_agent, rl_agent_policy, rl_environment

from efcce_spiel.games.recall import inner_game, name_of
from efcce_spiel.games.turns import is_simultaneous
from efcce_spiel.policies.reader import PolicyReader, probe
from efcce_spiel.policies.turn import Turn
from efcce_spiel.support.errors import quoted, warn

_REMEDY = (
    "To say what the agents were trained on, wrap them in JointRLAgentPolicy(game, "
    "agents, use_observation), with the form of the game that their environment had."
)


def is_agent(item: Any) -> bool:
    if isinstance(item, rl_agent.AbstractAgent):
        return True
    has_step = callable(getattr(item, "step", None))
    return has_step and not (callable(item) or isinstance(item, pyspiel.Bot))


def holds_agents(item: Any) -> bool:
    return is_agent(item) or isinstance(item, rl_agent_policy.JointRLAgentPolicy)


def check_seat(agent: Any, player: int) -> None:
    """An agent reads the tensor of its own id, whoever is to move."""
    own = getattr(agent, "player_id", getattr(agent, "_player_id", None))
    if isinstance(agent, rl_agent_policy.RLAgentPolicy):
        (own,) = agent.player_ids
    if isinstance(own, numbers.Integral) and own != player:
        raise ValueError(
            f"The agent for player {player} has the player_id {own}. Give a list with "
            "each player's own agent, in the players' order."
        )


@dataclasses.dataclass(frozen=True)
class _Step:
    """Asks an agent, on the tensors of one kind and of one form of the game."""

    agent: Any = dataclasses.field(compare=False)
    tensor: str  # The name of the state's method.
    in_turns: bool = False

    def __call__(self, turn: Turn) -> Any:
        state = turn.turn_based() if self.in_turns else turn.simultaneous()
        players, tensor_of = range(state.num_players()), getattr(state, self.tensor)
        observations = _Observations(
            info_state=[tensor_of(player) for player in players],
            legal_actions=[state.legal_actions(player) for player in players],
            current_player=turn.player,
        )
        observations.state = state
        zeros, ones = [0.0] * len(players), [1.0] * len(players)
        midway = rl_environment.StepType.MID
        step = rl_environment.TimeStep(observations, zeros, ones, midway)
        return self.agent.step(step, is_evaluation=True)

    def __str__(self) -> str:
        form = "the turn-based game's " if self.in_turns else "the game's own "
        return form + self.tensor


class _Observations(dict[str, Any]):
    """Serialises its `state` only for an agent that asks for that."""

    state: pyspiel.State

    def __missing__(self, key: str) -> str:
        if key != "serialized_state":
            raise KeyError(key)
        return pyspiel.serialize_game_and_state(self.state.get_game(), self.state)


def agent_reader(
    agent: Any, game: pyspiel.Game, turns: Sequence[Turn], may_be_in_turns: bool
) -> PolicyReader:
    """Returns the reader of an agent, on the tensors that it was most likely shown.

    A tabular agent plays at random on tensors that it does not know, and says nothing.
    So the other tensors of the game are tried too, on its `turns`.

    Args:
      agent: The user's.
      game: That of the handle.
      turns: Some of the agent's.
      may_be_in_turns: Whether the user holds the turn-based form of the game.
    """
    own = inner_game(game)
    tensors = _tensors(own)
    forms = (False, True) if is_simultaneous(own) else (False,)
    usual, *others = (_Step(agent, t, form) for t in tensors for form in forms)
    in_turns = _Step(agent, usual.tensor, True) if may_be_in_turns else None
    if others and probe(agent, usual, turns) != "entries":
        for other in others:
            if probe(agent, other, turns) != "entries":
                continue
            if other == in_turns:
                return PolicyReader(agent, [other])
            warn(f"An agent is shown {usual}, but knows only {other}. {_REMEDY}")
            break
    elif in_turns in others and probe(agent, in_turns, turns) == "entries":
        warn(f"An agent is shown {usual}, but also answers on {in_turns}. {_REMEDY}")
    return PolicyReader(agent, [usual])


def _tensors(game: pyspiel.Game) -> list[str]:
    """Returns the kinds of tensor that a game has, in the environment's order."""
    kinds = ("information_state_tensor", "observation_tensor")
    if found := [k for k in kinds if getattr(game.get_type(), f"provides_{k}")]:
        return found
    raise ValueError(
        f"RL agents need tensors, and {quoted(name_of(game))} has none. Give the game "
        "that they were trained on, and not a file or a saved form of it."
    )
