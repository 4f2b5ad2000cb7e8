"""Between a user's states, and the nodes of a `GameTree` or states with our keys."""

from typing import Any

import pyspiel

from efcce_spiel.adapter.keys import KeyedGame
from efcce_spiel.games import LEAF
from efcce_spiel.games.conversion import has_sampled_chance, history_of, is_simultaneous
from efcce_spiel.games.recall import RecallGame, RecallState
from efcce_spiel.games.tree import GameTree


def states_at(game: pyspiel.Game, tree: GameTree, nodes: list[int]) -> list[Any]:
    """Returns the state of each of some `nodes`, without a full walk."""
    states = {}
    path = [(0, game.new_initial_state())]
    for target in sorted(nodes):
        while tree.ends[path[-1][0]] <= target:
            path.pop()
        for branch, node in tree.path(target, path[-1][0]):
            path.append((node, path[-1][1].child(int(tree.actions[branch]))))
        states[target] = path[-1][1]
    return [states[node] for node in nodes]


def find_infoset(tree: GameTree, state: pyspiel.State, player: int | None) -> int:
    """Returns the infoset at which `player` (by default the mover) acts in `state`.

    The state may be of the turn-based game or of its simultaneous original.
    """
    if player is None:
        player = state.current_player()
    infoset = int(tree.nodes[tree.follow(turn_based_history(state, player))])
    if infoset == LEAF or player < 0 or tree.players[infoset] != player:
        raise not_to_move(state, player)
    return infoset


def keyed_state(keyed: KeyedGame, state: pyspiel.State, player: int) -> Any:
    """Returns `player`'s turn in a state of any form of the game, with our keys."""
    is_recalling = isinstance(keyed.game, RecallGame)
    if isinstance(state, RecallState):
        if is_recalling:
            return state.inner
        state = state.original()
    is_original = is_simultaneous(state.get_game())
    if not (keyed.derived or is_recalling or is_original):
        return state
    if not has_sampled_chance(keyed.game):
        found = keyed.new()
        for action in turn_based_history(state, player):
            found.apply_action(action)
        return found
    if not (is_recalling or is_original):
        return keyed.around(state)
    if not (is_recalling or keyed.derived):
        return _InTurn(state, player)
    raise ValueError(
        "This game's chance is sampled, so what a player has seen can't be found "
        "from a state of the original. Play on states of device.game."
    )


class _InTurn:
    """A simultaneous state as its turn-based form would show it to the mover."""

    def __init__(self, state: pyspiel.State, player: int) -> None:
        self._state, self._player = state, player

    def __getattr__(self, name: str) -> Any:
        return getattr(self._state, name)

    def current_player(self) -> int:
        is_open = self._state.is_simultaneous_node() and self._player >= 0
        return self._player if is_open else self._state.current_player()

    def legal_actions(self) -> list[int]:
        return self._state.legal_actions(self._player)

    def information_state_string(self, player: int) -> str:
        own = self._state.information_state_string(player)
        return f"Current player: {player}\n{own}"


def not_to_move(state: pyspiel.State, player: int) -> ValueError:
    if player == pyspiel.PlayerId.SIMULTANEOUS:
        return ValueError(
            f"All players move at once after the actions {history_of(state)}. Name the "
            "player, as in recommend(state, player), for each who has legal actions."
        )
    return ValueError(
        f"Player {player} has no move after the actions {history_of(state)}. Ask "
        "only at a player's own turn, and name the player at a simultaneous node."
    )


def turn_based_history(state: pyspiel.State, player: int) -> list[int]:
    """Returns a history of the converted game that leads to `player`'s turn."""
    if not is_simultaneous(state.get_game()):
        return history_of(state)
    game = state.get_game()
    replay, num_players = game.new_initial_state(), game.num_players()
    flat_joint = int(pyspiel.PlayerId.SIMULTANEOUS)
    moves = state.full_history()
    actions = [move.action for move in moves if move.player != flat_joint]
    history = []
    while actions:
        if replay.is_simultaneous_node():
            joint, actions = actions[:num_players], actions[num_players:]
            history += [a for p, a in enumerate(joint) if replay.legal_actions(p)]
            replay.apply_actions(joint)
        else:
            history.append(actions.pop(0))
            replay.apply_action(history[-1])
    if state.is_simultaneous_node():
        # What the earlier players choose is hidden, so any choice will do.
        history += [a for p in range(player) for a in state.legal_actions(p)[:1]]
    return history
