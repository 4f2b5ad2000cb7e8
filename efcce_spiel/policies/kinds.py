"""The reader for each kind of policy, and so the state that it is shown."""

import collections
import dataclasses
import functools
import inspect
from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any

import pyspiel
from open_spiel.python import policy as policy_lib

from efcce_spiel.adapter.handle import GameHandle
from efcce_spiel.games.conversion import is_simultaneous
from efcce_spiel.games.recall import RecallGame, inner_game, name_of
from efcce_spiel.games.tree_game import TreeGame
from efcce_spiel.policies import agents, joint_actions
from efcce_spiel.policies.answers import is_uniform
from efcce_spiel.policies.joint import JointPolicy
from efcce_spiel.policies.reader import Kind, PolicyReader, Question, probe
from efcce_spiel.policies.turn import Turn, probing_plays
from efcce_spiel.policies.writing import InfosetPolicy, PartialPolicy, TablePolicy
from efcce_spiel.support.errors import warn

# They read nothing but the legal actions, so any form of the game will do.
_BLIND = (policy_lib.UniformRandomPolicy, policy_lib.FirstActionPolicy)
TABULAR = (policy_lib.TabularPolicy, TablePolicy)
_TURNS_REPEATED = 8
_TOO_MANY_FOR_CHANCE = 5  # Infosets. At fewer, uniform play may be an equilibrium.


def joint_readers(
    joints: Sequence[JointPolicy], handle: GameHandle, given: Any, are_iterates: bool
) -> list[list[PolicyReader]]:
    """Returns a reader for each player of each joint policy, and one for one policy.

    Args:
      joints: From `flatten`.
      handle: Of the game.
      given: The game as the user gave it.
      are_iterates: Whether they are a solver's, whose first plays uniformly by design.
    """
    seated = [_by_player(joint, handle.game) for joint in joints]
    policies, seats = {}, collections.defaultdict(set)
    for parts in seated:
        for player, policy in enumerate(parts):
            policies[id(policy)] = policy
            seats[id(policy)].add(player)
    maker = _Maker(handle, given, are_iterates)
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
    def __init__(self, handle: GameHandle, given: Any, are_iterates: bool) -> None:
        self._are_iterates = are_iterates
        self._handle, self._game = handle, handle.game
        self._is_converted = is_simultaneous(inner_game(handle.game))
        self._holds_turns = isinstance(given, str) and given.startswith("turn_based")
        if isinstance(given, pyspiel.Game):
            self._holds_turns = not is_simultaneous(given)

    def reader(self, policy: Any, players: set[int]) -> PolicyReader:
        """Returns the reader of a policy that is asked at the turns of `players`."""
        if isinstance(policy, joint_actions.OneShotPolicy):
            question = policy.question(self._game, self._infosets_met)
            return PolicyReader(policy, [question], "table")
        policy = _owner(policy)
        if type(policy) in (pyspiel.TabularPolicy, pyspiel.PartialTabularPolicy):
            is_partial = type(policy) is pyspiel.PartialTabularPolicy
            look_up = functools.partial(_look_up, policy.policy_table())
            return PolicyReader(None, [look_up], "table", is_partial)
        if isinstance(policy, Mapping):
            kind: Kind = "code" if hasattr(policy, "__missing__") else "table"
            return PolicyReader(policy, [functools.partial(_look_up, policy)], kind)
        for player in players if agents.holds_agents(policy) else ():
            agents.check_seat(policy, player)
        if hasattr(policy, "action_probabilities"):
            reader = self._of_object(policy, players)
        elif agents.is_agent(policy):
            turns = self._turns_of(players)
            reader = agents.agent_reader(policy, self._game, turns, self._holds_turns)
            seen = [
                [turn for turn in play if turn.player in players or not turn.legal]
                for play in self._probing_plays
            ]
            agents.check_memory(reader, seen)
        else:
            return self._of_function(policy, players)
        is_ours = isinstance(policy, InfosetPolicy | PartialPolicy)
        if not (reader.kind == "table" or is_ours or self._are_iterates):
            _try_out(reader, self._turns_of(players), self._game)
        return reader

    def _of_function(self, function: Any, players: set[int]) -> PolicyReader:
        if _takes(function, 1):
            return PolicyReader(function, [self._way_to_call(function, players)])
        if not _takes(function, 2):
            raise TypeError(
                f"{function!r} takes neither a state, nor a state and a player. If it "
                "returns a policy, call it."
            )
        views = [Turn.simultaneous] * self._is_converted + [Turn.turn_based]
        ways: list[Question] = [_Call(function, view, True) for view in views]
        reader = self._settled(function, ways, players)
        if self._is_converted:
            reader.note = (
                "A function that needs the player is shown the simultaneous state "
                "first. For the turn-based one, let it take the state alone."
            )
        return reader

    def _way_to_call(self, function: Any, players: set[int]) -> Question:
        """It gets the turn-based state, unless it has entries only in the other."""
        usual = _Call(function, Turn.turn_based, False)
        turns = self._turns_of(players) if self._is_converted else []
        if turns and _knows_no_state(function, usual, turns):
            other = _Call(function, Turn.simultaneous, _takes(function, 2))
            if probe(function, other, turns) in ("entries", "uniform"):
                return other
        return usual

    def _of_object(self, policy: Any, players: set[int]) -> PolicyReader:
        function, game = policy.action_probabilities, getattr(policy, "game", None)
        if not isinstance(game, pyspiel.Game):
            return self._settled(policy, self._ways_to_ask(policy), players)
        if game.num_players() != self._game.num_players():
            raise ValueError(
                f"The policy is for {game}, with {game.num_players()} players. Give "
                f"one for {name_of(self._game)}, which has {self._game.num_players()}."
            )
        is_stock = not any(map(callable, getattr(policy, "__dict__", {}).values()))
        if type(policy) in _BLIND and is_stock:
            call = _Call(function, Turn.turn_based, False, False)
            return PolicyReader(policy, [call], "table")
        by_string = game.get_type().provides_information_state_string
        is_table = type(policy) in TABULAR and by_string and is_stock
        if (view := self._view_for(game, is_table)) is None:
            view, is_table = functools.partial(Turn.replayed, game=game), False
        if isinstance(policy, PartialPolicy):
            call = _Call(policy.entry, view, True, False)
            kind: Kind = "code" if policy.sees_history else "table"
            return PolicyReader(policy, [call], kind, True)
        with_player = is_simultaneous(game) or not _takes(function, 1)
        call = _Call(function, view, with_player, not is_table)
        return PolicyReader(policy, [call], "table" if is_table else "code")

    def _view_for(
        self, game: pyspiel.Game, is_table: bool
    ) -> Callable[[Turn], pyspiel.State] | None:
        """Returns which of our states is one of `game`, or None if none is."""
        if isinstance(game, RecallGame):
            ours = self._game
            is_ours = isinstance(ours, RecallGame) and ours.asked == game.asked
            return Turn.recalling if is_ours else None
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
        kind: Kind = "opaque table" if _is_native(policy) else "code"
        return PolicyReader(policy, ways, kind)

    def _turns_of(self, players: Container[int]) -> list[Turn]:
        return [t for play in self._probing_plays for t in play if t.player in players]

    @functools.cached_property
    def _infosets_met(self) -> list[Turn]:
        everyone = range(self._game.num_players())
        turns = {(turn.player, turn.key): turn for turn in self._turns_of(everyone)}
        return [turns[infoset] for infoset in sorted(turns)]

    @functools.cached_property
    def _probing_plays(self) -> list[list[Turn]]:
        return probing_plays(self._handle)


def _knows_no_state(function: Any, question: Question, turns: list[Turn]) -> bool:
    """One that reads the attributes of a game's own state finds none on its wrapper."""
    if (finding := probe(function, question, turns)) != "error":
        return finding == "nothing"
    try:
        for turn in turns:
            question(turn)
    except Exception as error:  # It is raised again, if this way is chosen.
        return isinstance(error, AttributeError) and isinstance(
            error.obj, pyspiel.State
        )
    return False


def _try_out(reader: PolicyReader, turns: list[Turn], game: pyspiel.Game) -> None:
    """Looks for signs that an object or agent was not made for this game.

    Many play uniformly where they know nothing, so they would be scored all the same.
    """
    policy = reader.policy
    if reader.kind == "code":
        reader.check_order(turns[:_TURNS_REPEATED])
    if agents.holds_agents(policy) and not agents.is_agent(policy):
        agents.check_wrapper(reader, turns)
    own = getattr(policy, "game", None)
    if isinstance(own, pyspiel.Game) and _are_other_games(own, game):
        warn(f"This policy is for {name_of(own)}, and is scored in {name_of(game)}.")
        return
    choices = {(turn.player, turn.key): turn for turn in turns if len(turn.legal) > 1}
    fewest = 1 if agents.holds_agents(policy) else _TOO_MANY_FOR_CHANCE
    is_meant = any(word in type(policy).__name__ for word in ("Uniform", "Random"))
    is_suspect = len(choices) >= fewest and not is_meant
    answers = map(reader.ask, choices.values())
    if is_suspect and all(odds is not None and is_uniform(odds) for odds in answers):
        warn(
            f"This {type(policy).__name__} plays uniformly wherever it was tried. If "
            "it is trained, check that it is for this game, in this form (simultaneous "
            "or turn-based), and for the tensors that it is shown."
        )


def _are_other_games(one: pyspiel.Game, other: pyspiel.Game) -> bool:
    """A stand-in for a saved game has no parameters to compare."""
    one, other = inner_game(one), inner_game(other)
    if isinstance(one, TreeGame) or isinstance(other, TreeGame):
        return False
    ours, theirs = one.get_parameters(), other.get_parameters()
    return one.get_type().short_name != other.get_type().short_name or any(
        ours[name] != theirs[name] and not isinstance(ours[name], dict)
        for name in ours.keys() & theirs.keys()
    )


def _owner(policy: Any) -> Any:
    """A bound `action_probabilities` stands for its object."""
    owner = getattr(policy, "__self__", None)
    if hasattr(owner, "action_probabilities"):
        name = getattr(policy, "__name__", "")
        is_its_method = name == "action_probabilities" and (
            _is_native(owner) or policy == owner.action_probabilities  # type: ignore[union-attr]
        )
        is_its_call = getattr(policy, "__func__", 0) is policy_lib.Policy.__call__
        if is_its_method or is_its_call:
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
