"""OpenSpiel's RL agents, asked as its `rl_environment` would ask them."""

import contextlib
import numbers
from collections.abc import Sequence
from typing import Any

import pyspiel
from open_spiel.python import rl_agent, rl_agent_policy

from efcce_spiel.games.conversion import is_simultaneous
from efcce_spiel.games.recall import inner_game, name_of
from efcce_spiel.policies.reader import PolicyReader, probe
from efcce_spiel.policies.time_steps import AgentCall
from efcce_spiel.policies.turn import Turn
from efcce_spiel.support.errors import quoted, warn

_TENSORS = ("information_state_tensor", "observation_tensor")
_REMEDY = (
    "To say what the agents were trained on, wrap them in JointRLAgentPolicy(game, "
    "agents, use_observation), with the form of the game that their environment had."
)
_BY_FORM = "Give the game in the form that its environment had."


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


def agent_reader(
    agent: Any, game: pyspiel.Game, turns: Sequence[Turn], in_turns: bool
) -> PolicyReader:
    """Returns the reader of an agent, on the tensors that it was most likely shown.

    A tabular agent plays at random on tensors that it does not know, and says nothing.
    So the game's other tensors are tried too, on some of the agent's `turns`.
    `in_turns` says whether the user gave the turn-based form of a simultaneous game.
    """
    tensors = _tensors(own := inner_game(game))
    forms = (in_turns, not in_turns) if is_simultaneous(own) else (False,)
    usual, *others = (AgentCall(agent, t, form) for t in tensors for form in forms)
    reader = PolicyReader(agent, [usual])
    known = (call for call in others if probe(agent, call, turns) == "entries")
    if others and probe(agent, usual, turns) != "entries":
        if (other := next(known, None)) and in_turns and other.tensor == usual.tensor:
            return PolicyReader(agent, [other])  # The user may hold `load_game`'s game.
        if other:
            warn(f"An agent is shown {usual}, but knows only {other}. {_REMEDY}")
    elif in_turns and (other := next(known, None)) and other.tensor == usual.tensor:
        with contextlib.suppress(Exception):  # It may fail later in the other form.
            twin = PolicyReader(agent, [other])
            if any(reader.ask(turn) != twin.ask(turn) for turn in turns):
                warn(f"An agent is shown {usual}, but differs on {other}. {_BY_FORM}")
    return reader


def check_memory(reader: PolicyReader, plays: Sequence[Sequence[Turn]]) -> None:
    """Refuses an agent that plays otherwise in an episode than when it is just asked.

    Each play has the agent's own turns, and then its terminal state if it has ended.
    An agent that remembers may forget only on seeing that state, or in its `restart`.
    """
    reader.note = "An agent is asked at states in any order, so it must keep no memory."
    answers = []
    for play in plays:
        with contextlib.suppress(Exception):  # Few agents have this method.
            reader.policy.restart()
        answers += [(turn, reader.ask(turn)) for turn in play if turn.legal]
        with contextlib.suppress(Exception):  # It need not expect a terminal state.
            if play and not play[-1].legal:
                reader.ask(play[-1])
    for turn, odds in reversed(answers):
        reader.confirm(turn, odds)


def check_wrapper(reader: PolicyReader, turns: Sequence[Turn]) -> None:
    """Warns if a `JointRLAgentPolicy` hides from its agents what they play by."""
    wrapper = reader.policy
    tensor = _TENSORS[bool(getattr(wrapper, "_use_observation", False))]
    for player, agent in getattr(wrapper, "_agents", {}).items():
        call = AgentCall(agent, tensor, not is_simultaneous(wrapper.game))
        direct = PolicyReader(agent, [call])
        with contextlib.suppress(Exception):  # The agent may be made for the wrapper.
            own = (turn for turn in turns if turn.player == player)
            if any(reader.ask(turn) != direct.ask(turn) for turn in own):
                warn(
                    f"Player {player}'s agent plays otherwise in this "
                    f"{type(wrapper).__name__}, which shows it no rewards and no step "
                    "type, than in rl_environment. To score its real play, give the "
                    "agents themselves, as a list."
                )
                return


def _tensors(game: pyspiel.Game) -> list[str]:
    """Returns the kinds of tensor that a game has, in the environment's order."""
    if found := [k for k in _TENSORS if getattr(game.get_type(), f"provides_{k}")]:
        return found
    raise ValueError(
        f"RL agents need tensors, and {quoted(name_of(game))} has none. Give the game "
        "that they were trained on, and not a file or a saved form of it."
    )
