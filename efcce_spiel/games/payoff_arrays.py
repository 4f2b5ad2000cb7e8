"""One-shot games that are given by a payoff array for each player."""

import copyreg
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyspiel

from efcce_spiel.games.conversion import is_simultaneous, original_game, turn_based
from efcce_spiel.support.archive import checked_array
from efcce_spiel.support.arrays import real_array
from efcce_spiel.support.errors import GameError

_NAME = "payoff_arrays"
_SHAPES = (
    "Give one array for each player, all of one shape, with axis i for the action of "
    "player i: (A, B) for two players."
)


def game_of_arrays(arrays: Any) -> pyspiel.Game:
    """Returns the simultaneous game of a user's arrays, or raises `GameError`."""
    payoffs = _stacked(arrays)
    actions = [[str(action) for action in range(size)] for size in payoffs.shape[1:]]
    return _build(_NAME, "A game of payoff arrays", actions, payoffs)


def payoffs_of(game: pyspiel.Game) -> np.ndarray | None:
    """Returns (players, actions of player 0, ...) for a matrix or tensor game."""
    if not isinstance(game, pyspiel.MatrixGame | pyspiel.TensorGame):
        return None
    return np.array([game.player_utilities(p) for p in range(game.num_players())])


def array_members(game: pyspiel.Game) -> dict[str, Any]:
    """Returns all that `read_arrays` needs; nothing if it is another kind of game."""
    if (payoffs := payoffs_of(game)) is None:
        return {}
    kind, root = game.get_type(), game.new_initial_state()
    actions = [
        [root.action_to_string(player, action) for action in range(size)]
        for player, size in enumerate(payoffs.shape[1:])
    ]
    return {
        "arrays/names": [kind.short_name, kind.long_name],
        "arrays/action_names": actions,
        "arrays/is_matrix": isinstance(game, pyspiel.MatrixGame),
        "arrays/payoffs": payoffs,
    }


def read_arrays(members: Mapping[str, Any]) -> pyspiel.Game:
    """Rebuilds a game, and raises `ValueError` unless its members fit together."""
    short_name, long_name = members["arrays/names"]
    actions, is_matrix = members["arrays/action_names"], members["arrays/is_matrix"]
    shape = len(actions), *map(len, actions)
    payoffs = checked_array(members["arrays/payoffs"], np.float64, shape)
    if not payoffs.size:
        raise ValueError("its game has no payoffs")
    return _build(short_name, long_name, actions, payoffs, is_matrix)


def _reduce_game(game: pyspiel.Game) -> Any:
    """Pickles a game of arrays by its arrays, and any other as OpenSpiel does.

    OpenSpiel pickles a C++ game as its string, from which ours could not be rebuilt.
    """
    parts = _parts(game)
    return (_unpickle_game, parts) if parts else game.__reduce_ex__(2)


def _reduce_state(state: pyspiel.State) -> Any:
    if parts := _parts(state.get_game()):
        return _unpickle_state, (parts, state.history())
    return state.__reduce_ex__(2)


def _parts(game: pyspiel.Game) -> tuple[dict[str, Any], bool] | None:
    if f"{_NAME}()" in str(game) and (members := array_members(original_game(game))):
        return members, not is_simultaneous(game)
    return None


def _unpickle_game(members: Mapping[str, Any], in_turns: bool) -> pyspiel.Game:
    game = read_arrays(members)
    return turn_based(game) if in_turns else game


def _unpickle_state(game: tuple[Any, bool], history: list[int]) -> pyspiel.State:
    state = _unpickle_game(*game).new_initial_state()
    if history and state.is_simultaneous_node():
        state.apply_actions(history)
    else:
        for action in history:
            state.apply_action(action)
    return state


for _kind in (pyspiel.Game, pyspiel.MatrixGame, pyspiel.TensorGame):
    copyreg.pickle(_kind, _reduce_game)
for _kind in (pyspiel.State, pyspiel.TurnBasedSimultaneousState):
    copyreg.pickle(_kind, _reduce_state)


def _build(
    short_name: str,
    long_name: str,
    actions: list[list[str]],
    payoffs: np.ndarray,
    prefer_matrix: bool = True,
) -> pyspiel.Game:
    if prefer_matrix and len(payoffs) == 2:
        tables = payoffs.tolist()
        return pyspiel.create_matrix_game(short_name, long_name, *actions, *tables)
    tables = payoffs.reshape(len(payoffs), -1).tolist()
    return pyspiel.create_tensor_game(short_name, long_name, actions, tables)


def _stacked(arrays: Any) -> np.ndarray:
    if _has_a_tuple_in_each_cell(arrays):
        raise GameError(f"This looks like a table of payoff tuples. {_SHAPES}")
    listed = [
        real_array(f"The payoffs of player {player} are", array, _SHAPES)
        for player, array in enumerate(arrays)
    ]
    shapes = [array.shape for array in listed]
    if len(set(shapes)) != 1 or len(shapes[0]) != len(shapes) or 0 in shapes[0]:
        raise GameError(f"The payoff arrays have the shapes {shapes}. {_SHAPES}")
    payoffs = np.array(listed)
    for player, *cell in np.argwhere(~np.isfinite(payoffs))[:1].tolist():
        raise GameError(
            f"The payoff of player {player} for the actions {cell} is "
            f"{payoffs[player, *cell]}. Payoffs must be finite: correct the array."
        )
    return payoffs


def _has_a_tuple_in_each_cell(arrays: Any) -> bool:
    """Spots [[(6, 6), (2, 7)], [(7, 2), (0, 0)]], which has the shape of two arrays."""
    levels = []
    while isinstance(arrays, list | tuple) and arrays:
        levels.append(type(arrays))
        arrays = arrays[0]
    return len(levels) > 2 and levels == [list] * (len(levels) - 1) + [tuple]
