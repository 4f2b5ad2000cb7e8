"""Between the states of a `pyspiel.Game` and the nodes of its `GameTree`."""

from typing import Any

import pyspiel

from efcce_spiel.games import LEAF
from efcce_spiel.games.tree import GameTree
from efcce_spiel.games.turns import is_simultaneous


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


def not_to_move(state: pyspiel.State, player: int) -> ValueError:
    return ValueError(
        f"Player {player} has no move after the actions {state.history()}. Ask "
        "only at a player's own turn, and name the player at a simultaneous node."
    )


def turn_based_history(state: pyspiel.State, player: int) -> list[int]:
    """Returns a history of the converted game that leads to `player`'s turn."""
    if not is_simultaneous(state.get_game()):
        return state.history()
    replay, num_players = state.get_game().new_initial_state(), state.num_players()
    flat_joint = int(pyspiel.PlayerId.SIMULTANEOUS)
    actions = [
        move.action for move in state.full_history() if move.player != flat_joint
    ]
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
