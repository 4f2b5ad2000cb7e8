"""The reader for each kind of policy, and so the state that it is shown."""

import collections
import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pyspiel
from open_spiel.python import policy as policy_lib

from efcce_spiel.adapter.handle import GameHandle
from efcce_spiel.games.recall import RecallGame, inner_game, name_of
from efcce_spiel.games.tree_game import TreeGame
from efcce_spiel.games.turns import is_simultaneous
from efcce_spiel.policies import agents, joint_actions
from efcce_spiel.policies.joint import JointPolicy
from efcce_spiel.policies.reader import Kind, PolicyReader, Question, probe
from efcce_spiel.policies.turn import Turn, probing_turns
from efcce_spiel.policies.writing import PartialPolicy, TablePolicy

# They read nothing but the legal actions, so any form of the game will do.
_BLIND = (policy_lib.UniformRandomPolicy, policy_lib.FirstActionPolicy)
TABULAR = (policy_lib.TabularPolicy, TablePolicy)


def joint_readers(
    joints: Sequence[JointPolicy], handle: GameHandle, given: Any
) -> list[list[PolicyReader]]:
    """Returns a reader for each player of each joint policy, and one for one policy.

    Args:
      joints: From `list_components`.
      handle: Of the game.
      given: The game as the user gave it.
    """
    seated = [_by_player(joint, handle.game) for joint in joints]
    policies, seats = {}, collections.defaultdict(set)
    for parts in seated:
        for player, policy in enumerate(parts):
            policies[id(policy)] = policy
            seats[id(policy)].add(player)
    maker = _Maker(handle, given)
    readers = {key: maker.reader(policies[key], seats[key]) for key in policies}
    return [[readers[id(policy)] for policy in parts] for parts in seated]


def _by_player(joint: JointPolicy, game: pyspiel.Game) -> Sequence[Any]:
    num_players = game.num_players()
    if joint.is_split and len(joint.parts) != num_players:
        raise ValueError(
            f"A list of policies needs one for each of the {num_players} players of "
            f"{name_of(game)}, not {len(joint.parts)}. For a mixture, give (weight, "
            "policy) pairs."
        )
    return joint.parts if joint.is_split else joint.parts * num_players


@dataclasses.dataclass(frozen=True)
class _Call:
    """Calls a function on the state that `view` gives, and perhaps on the player."""

    function: Callable[..., Any]
    view: Callable[[Turn], pyspiel.State]
    with_player: bool
    on_a_copy: bool = True  # In case it keeps the state, or plays on in it.

    def __call__(self, turn: Turn) -> Any:
        state = self.view(turn).clone() if self.on_a_copy else self.view(turn)
        if self.with_player:
            return self.function(state, turn.player)
        return self.function(state)


class _Maker:
    def __init__(self, handle: GameHandle, given: Any) -> None:
        self._handle, self._game = handle, handle.game
        self._is_converted = is_simultaneous(inner_game(handle.game))
        game = getattr(given, "game", given)  # That of a `SequenceForm`.
        self._holds_turns = (
            not is_simultaneous(game)
            if isinstance(game, pyspiel.Game)
            else isinstance(game, str) and game.startswith("turn_based")
        )

    def reader(self, policy: Any, players: set[int]) -> PolicyReader:
        """Returns the reader of a policy that is asked at the turns of `players`."""
        if isinstance(policy, joint_actions.OneShotPolicy):
            return PolicyReader(
                policy, [policy.question(self._one_shot_turns)], "table"
            )
        policy = _owner(policy)
        if type(policy) in (pyspiel.TabularPolicy, pyspiel.PartialTabularPolicy):
            is_partial = type(policy) is pyspiel.PartialTabularPolicy
            look_up = functools.partial(_look_up, policy.policy_table())
            return PolicyReader(None, [look_up], "table", is_partial)
        if isinstance(policy, Mapping):
            kind: Kind = "opaque table" if hasattr(policy, "__missing__") else "table"
            return PolicyReader(policy, [functools.partial(_look_up, policy)], kind)
        if hasattr(policy, "action_probabilities"):
            return self._of_object(policy, players)
        if agents.is_agent(policy):
            for player in players:
                agents.check_seat(policy, player)
            turns = self._turns_of(players)
            return agents.agent_reader(policy, self._game, turns, self._holds_turns)
        if _takes(policy, 1):
            return PolicyReader(policy, [_Call(policy, Turn.turn_based, False)])
        views = [Turn.simultaneous] * self._is_converted + [Turn.turn_based]
        return self._settled(policy, [_Call(policy, v, True) for v in views], players)

    def _of_object(self, policy: Any, players: set[int]) -> PolicyReader:
        function, game = policy.action_probabilities, getattr(policy, "game", None)
        if not isinstance(game, pyspiel.Game):
            return self._settled(policy, self._ways_to_ask(policy), players)
        if game.num_players() != self._game.num_players():
            raise ValueError(
                f"The policy is for {game}, with {game.num_players()} players. Give "
                f"one for {name_of(self._game)}, which has {self._game.num_players()}."
            )
        if type(policy) in _BLIND:
            call = _Call(function, Turn.turn_based, False, False)
            return PolicyReader(policy, [call], "table")
        by_string = game.get_type().provides_information_state_string
        is_table = type(policy) in TABULAR and by_string
        if (view := self._view_for(game, is_table)) is None:
            view, is_table = functools.partial(Turn.replayed, game=game), False
        if isinstance(policy, PartialPolicy):
            call = _Call(policy.entry, view, True, False)
            return PolicyReader(
                policy, [call], "code" if policy.sees_history else "table", True
            )
        with_player = is_simultaneous(game) or not _takes(function, 1)
        call = _Call(function, view, with_player, not is_table)
        return PolicyReader(policy, [call], "table" if is_table else "code")

    def _view_for(
        self, game: pyspiel.Game, is_table: bool
    ) -> Callable[[Turn], pyspiel.State] | None:
        """Returns which of our states is one of `game`, or None if none is."""
        if isinstance(game, RecallGame):
            is_ours = isinstance(self._game, RecallGame)
            return (
                Turn.recalling if is_ours and self._game.asked == game.asked else None
            )
        if is_simultaneous(game):
            return Turn.simultaneous if self._is_converted else None
        # A stand-in for a saved game has its strings, and nothing else of it.
        is_stand_in = isinstance(inner_game(self._game), TreeGame)
        if is_stand_in and not (is_table or isinstance(game, TreeGame)):
            return None
        return Turn.turn_based

    def _ways_to_ask(self, policy: Any) -> list[Question]:
        """For an object that does not say what game it is for."""
        function, is_native = policy.action_probabilities, _is_native(policy)
        views = [Turn.turn_based]
        views += [Turn.recalling] * isinstance(self._game, RecallGame)
        with_player = not _takes(function, 1)
        ways: list[Question] = [
            _Call(function, view, with_player, not is_native) for view in views
        ]
        if self._is_converted and not is_native and _takes(function, 2):
            ways.append(_Call(function, Turn.simultaneous, True))
        return ways

    def _settled(
        self, policy: Any, ways: list[Question], players: set[int]
    ) -> PolicyReader:
        """Keeps the first way of asking that finds entries, or shows a fault."""
        if len(ways) > 1:
            turns = self._turns_of(players)
            if probe(policy, ways[0], turns) in ("entries", "error"):
                ways = ways[:1]
            else:
                findings = [probe(policy, way, turns) for way in ways[1:]]
                if "entries" in findings:
                    ways = [ways[1 + findings.index("entries")]]
        return PolicyReader(
            policy, ways, "opaque table" if _is_native(policy) else "code"
        )

    def _turns_of(self, players: set[int]) -> list[Turn]:
        return [turn for turn in self._probing_turns if turn.player in players]

    @functools.cached_property
    def _probing_turns(self) -> list[Turn]:
        return probing_turns(self._handle)

    @functools.cached_property
    def _one_shot_turns(self) -> list[Turn]:
        return joint_actions.one_shot_turns(self._handle)


def _owner(policy: Any) -> Any:
    """A bound `action_probabilities` stands for its object."""
    owner = getattr(policy, "__self__", None)
    if hasattr(owner, "action_probabilities"):
        name = getattr(policy, "__name__", "")
        is_its_method = name == "action_probabilities" and (
            _is_native(owner) or policy == owner.action_probabilities  # type: ignore[union-attr]
        )
        if (
            is_its_method
            or getattr(policy, "__func__", 0) is policy_lib.Policy.__call__
        ):
            return owner
    return policy


def _is_native(policy: Any) -> bool:
    return type(policy).__module__ == "pyspiel"


def _takes(function: Callable[..., Any], count: int) -> bool:
    """Says whether a function can be called with so many arguments."""
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # It is compiled, and shows no signature.
        return count == 1
    return True


def _look_up(table: Mapping[str, Any], turn: Turn) -> Any:
    key = next((string for string in turn.strings() if string in table), None)
    if key is None and not hasattr(table, "__missing__"):
        return None
    entry = table[turn.key if key is None else key]
    if isinstance(entry, list) and all(isinstance(pair, list) for pair in entry):
        return [tuple(pair) for pair in entry]  # Pairs, which JSON made lists of.
    return entry
