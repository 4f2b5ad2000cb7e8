"""Between the states of a `pyspiel.Game` and the nodes of its `GameTree`."""

import random

import numpy as np
import pyspiel

from efcce_spiel.adapter.keys import informed_root
from efcce_spiel.games import CHANCE, LEAF
from efcce_spiel.games.loading import is_simultaneous
from efcce_spiel.games.tree import GameTree

_SPOT_CHECKS = 32


def infoset_states(game: pyspiel.Game, tree: GameTree) -> list[pyspiel.State]:
    """Returns one state for each of `tree.decisions`, without a full walk."""
    states = []
    path = [(0, game.new_initial_state())]
    for target in tree.first_nodes[tree.decisions].tolist():
        while tree.ends[path[-1][0]] <= target:
            path.pop()
        for branch, node in tree.path(target, path[-1][0]):
            path.append((node, path[-1][1].child(int(tree.actions[branch]))))
        states.append(path[-1][1])
    return states


def find_infoset(tree: GameTree, state: pyspiel.State, player: int | None) -> int:
    """Returns the infoset at which `player` (by default the mover) acts in `state`.

    The state may be of the turn-based game or of its simultaneous original.
    """
    if player is None:
        player = state.current_player()
    if is_simultaneous(state.get_game()):
        history = _turn_based_history(state, player)
    else:
        history = state.history()
    infoset = int(tree.nodes[tree.follow(history)])
    if infoset == LEAF or player < 0 or tree.players[infoset] != player:
        raise ValueError(
            f"Player {player} has no move after the actions {state.history()}. Ask "
            "only at a player's own turn, and name the player at a simultaneous node."
        )
    return infoset


def _turn_based_history(state: pyspiel.State, player: int) -> list[int]:
    """Returns a history of the converted game that leads to `player`'s turn."""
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


def plays_like(game: pyspiel.Game, tree: GameTree) -> bool:
    """Says whether a few seeded playouts of `game` agree with `tree`."""
    rng = random.Random(0)
    return game.num_players() == tree.num_players and all(
        _playout_agrees(game, tree, rng) for _ in range(_SPOT_CHECKS)
    )


def _playout_agrees(game: pyspiel.Game, tree: GameTree, rng: random.Random) -> bool:
    state, node = informed_root(game), 0
    while (infoset := tree.nodes[node]) != LEAF:
        player, branches = int(tree.players[infoset]), tree.branches(infoset)
        actions = tree.actions[branches].tolist()
        if state.is_terminal() or state.current_player() != player:
            return False
        if player == CHANCE:
            outcomes = list(zip(actions, tree.probabilities[branches], strict=True))
            if sorted(state.chance_outcomes()) != outcomes:
                return False
        elif (
            sorted(state.legal_actions()) != actions
            or state.information_state_string(player) != tree.keys[infoset]
        ):
            return False
        branch, node = rng.choice(list(tree.children(node)))
        state.apply_action(int(tree.actions[branch]))
    return state.is_terminal() and np.array_equal(
        state.returns(), tree.payoffs_at(node), equal_nan=True
    )
