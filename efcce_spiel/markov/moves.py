"""Playing moves on a game's own states."""

import itertools
import math
import random
from collections.abc import Iterable, Iterator

import numpy as np
import pyspiel

from efcce_spiel.adapter.nodes import MAX_PAYOFF
from efcce_spiel.adapter.walker import TooLargeError
from efcce_spiel.games import CHANCE, TERMINAL
from efcce_spiel.games.conversion import history_of, unconverted
from efcce_spiel.support.errors import GameError

Actions = tuple[tuple[int, ...], ...]  # Each player's legal ids. None, if they wait.
Ending = tuple[float, pyspiel.State, int]  # A probability, its state, and the mover.

_MOST_CHANCE_NODES = 200_000  # After one move.


def actions_at(state: pyspiel.State, num_players: int) -> Actions:
    """Takes a decision state of the game as it was written."""
    players = range(num_players)
    if state.is_simultaneous_node():
        actions = tuple([tuple(sorted(state.legal_actions(p))) for p in players])
    else:
        mover, legal = state.current_player(), tuple(sorted(state.legal_actions()))
        actions = tuple([legal if player == mover else () for player in players])
    if not any(actions):
        raise GameError(
            f"The node after the actions {history_of(state)} has no moves, but is not "
            "terminal. Correct the game, or try other parameters."
        )
    return actions


def num_moves(actions: Actions) -> int:
    return math.prod([len(own) or 1 for own in actions])


def all_played(state: pyspiel.State, actions: Actions) -> Iterator[pyspiel.State]:
    """Yields the state after each joint action, in the order of the graph's moves."""
    if not state.is_simultaneous_node():
        yield from map(state.child, max(actions))
        return
    for joint in itertools.product(*[own or (0,) for own in actions]):
        child = state.clone()
        child.apply_actions(joint)
        yield child


def joint_action(actions: Actions, move: int) -> list[int]:
    """Returns each player's action in a move. One who waits gets OpenSpiel's 0."""
    joint = []
    for own in reversed(actions):
        move, index = divmod(move, len(own) or 1)
        joint.append(own[index] if own else 0)
    return joint[::-1]


def played(state: pyspiel.State, actions: Actions, move: int) -> pyspiel.State:
    """Returns the state after one move. `state` may also be of the turn-based form."""
    child, joint = state.clone(), joint_action(actions, move)
    if state.is_simultaneous_node():
        child.apply_actions(joint)
    else:
        for action in itertools.compress(joint, actions):
            child.apply_action(action)
    return child


def endings(state: pyspiel.State) -> list[Ending]:
    """Lists each way that chance can go from `state`, until a decision or the end."""
    found, pending = [], [(1.0, state)]
    for chance, node in pending:  # The list grows while we go through it.
        mover = TERMINAL if node.is_terminal() else node.current_player()
        if mover != CHANCE:
            found.append((chance, node, mover))
            continue
        outcomes = node.chance_outcomes()
        if len(pending) + len(outcomes) > _MOST_CHANCE_NODES:
            raise _too_much_chance()
        pending += [(chance * p, node.child(action)) for action, p in outcomes if p]
    return found


def any_decision(state: pyspiel.State, rng: random.Random) -> pyspiel.State | None:
    """Returns a random decision to which chance can lead, or None if there is none."""
    stack: list[tuple[pyspiel.State, list[int]]] = []  # Each has outcomes left to try.
    for _ in range(_MOST_CHANCE_NODES):
        if not state.is_terminal():
            if not state.is_chance_node():
                return state
            stack.append(
                (state, [action for action, p in state.chance_outcomes() if p])
            )
        while stack and not stack[-1][1]:
            stack.pop()
        if not stack:
            return None
        parent, actions = stack[-1]
        state = parent.child(actions.pop(rng.randrange(len(actions))))
    raise _too_much_chance()


def checked_returns(returns: np.ndarray) -> np.ndarray:
    if not np.all(np.abs(returns) < MAX_PAYOFF):
        raise GameError(
            f"This game has a payoff that is not finite, or is over {MAX_PAYOFF:g} in "
            "size. Correct the game."
        )
    return returns


def _too_much_chance() -> TooLargeError:
    return TooLargeError(
        f"After one move of this game, chance can go over {_MOST_CHANCE_NODES:,} ways."
    )


def step_of(state: pyspiel.State, movers_of_a_step: int | None) -> int:
    """Returns how many moves the players have made, with a joint action as one.

    `move_number` is of no use, as some games count chance's moves in it and some don't.
    If steps differ in their number of movers, the history is played again.
    """
    own = unconverted(state)
    if movers_of_a_step is not None:
        history = pyspiel.State.full_history(own)
        return sum([move.player >= 0 for move in history]) // movers_of_a_step
    initial = pyspiel.State.get_game(own).new_initial_state()
    return sum(1 for _ in replayed(initial, action_ids(own)))


def action_ids(state: pyspiel.State) -> list[int]:
    """Returns a state's history, with an id for each player at a simultaneous move."""
    history = pyspiel.State.full_history(state)
    return [move.action for move in history if move.player >= CHANCE]


def replayed(state: pyspiel.State, ids: Iterable[int]) -> Iterator[list[int]]:
    """Plays `action_ids` on `state`. Before each step, it yields that step's ids."""
    others = pyspiel.State.num_players(state) - 1
    for action in (rest := iter(ids)):
        if state.is_simultaneous_node():
            yield (joint := [action, *itertools.islice(rest, others)])
            state.apply_actions(joint)
            continue
        if not state.is_chance_node():
            yield [action]
        state.apply_action(action)
