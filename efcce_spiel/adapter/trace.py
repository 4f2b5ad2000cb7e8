"""Each player's sequence at each node of a `GameTree`, and the checks on the way."""

from typing import NamedTuple

import numpy as np

from efcce_spiel.adapter.nodes import MAX_PAYOFF
from efcce_spiel.games import CHANCE, LEAF
from efcce_spiel.games.tree import GameTree
from efcce_spiel.support.errors import GameError, quoted
from efcce_spiel.support.jit import entry

EMPTY = -1  # This stands for the last branch of a player who has not moved yet.
_UNSEEN = -2
RECALL_REMEDY = (
    "Use a version of the game in which players remember their own past, or make one "
    "with load_game(game, perfect_recall=True) or --perfect_recall."
)


class RecallError(GameError):
    """An infoset is reached by different pasts of its player, or with other actions."""


class Trace(NamedTuple):
    """Sequences, each given by its last branch, or `EMPTY`.

    Attributes:
      parents: (infosets,) The mover's sequence on the way to each infoset.
      leaf_sequences: (leaves, players) Each player's sequence at each leaf.
      leaf_chance: (leaves,) The product of chance's probabilities.
    """

    parents: np.ndarray
    leaf_sequences: np.ndarray
    leaf_chance: np.ndarray


class _Path(NamedTuple):
    """For each inner node above the current one: (depth,) arrays."""

    infoset: np.ndarray
    branch: np.ndarray  # The one being followed.
    chance: np.ndarray  # Chance's probability of reaching the node.


def trace(tree: GameTree) -> Trace:
    """Traces a tree, or the first part of one.

    Raises:
      GameError: If a payoff is not finite, legal actions differ within an infoset,
        or a player has imperfect recall.
    """
    _check_payoffs(tree)
    _check_legal_actions(tree)
    result = Trace(
        np.full(len(tree.players), _UNSEEN, np.int32),
        np.empty(tree.payoffs.shape, np.int32),
        np.empty(len(tree.payoffs)),
    )
    depth = len(tree.nodes) - len(tree.payoffs)  # No path is longer than this.
    path = _Path(np.empty(depth, np.int32), np.empty(depth, np.int32), np.empty(depth))
    sequences = np.full(tree.num_players, EMPTY, np.int32)
    arrays = tree.nodes, tree.players, tree.first_branch, tree.probabilities
    conflict = _follow_nodes(*arrays, sequences, path, result)
    if conflict >= 0:
        infoset = tree.nodes[conflict]
        raise RecallError(
            f"This game has imperfect recall. {_where(tree, infoset)} is reached by "
            f"the history {_history(tree, tree.first_nodes[infoset])} and by "
            f"{_history(tree, conflict)}, which differ in what that player did or "
            f"knew before. EFCCE needs perfect recall. {RECALL_REMEDY}"
        )
    return result


@entry
def _follow_nodes(
    nodes: np.ndarray,
    players: np.ndarray,
    first_branch: np.ndarray,
    probabilities: np.ndarray,
    sequences: np.ndarray,
    path: _Path,
    result: Trace,
) -> int:
    """Fills `result`. Returns the first node that breaks perfect recall, or -1.

    `sequences` (players,) and `path` are scratch space for the current node.
    """
    depth, leaf, chance = 0, 0, 1.0
    for node in range(len(nodes)):
        infoset = nodes[node]
        if infoset != LEAF:  # Go down the first branch.
            if players[infoset] != CHANCE:
                parent = sequences[players[infoset]]
                if result.parents[infoset] == _UNSEEN:
                    result.parents[infoset] = parent
                elif result.parents[infoset] != parent:
                    return node
            path.infoset[depth], path.chance[depth] = infoset, chance
            path.branch[depth] = first_branch[infoset]
            depth += 1
        else:  # Note the leaf, and climb to the next branch not yet taken.
            for player in range(len(sequences)):
                result.leaf_sequences[leaf, player] = sequences[player]
            result.leaf_chance[leaf] = chance
            leaf += 1
            while depth > 0:
                infoset = path.infoset[depth - 1]
                path.branch[depth - 1] += 1
                if path.branch[depth - 1] < first_branch[infoset + 1]:
                    break
                if players[infoset] != CHANCE:
                    sequences[players[infoset]] = result.parents[infoset]
                depth -= 1
        if depth > 0:
            branch = path.branch[depth - 1]
            chance = path.chance[depth - 1] * probabilities[branch]
            if players[infoset] != CHANCE:
                sequences[players[infoset]] = branch
    return -1


def _check_payoffs(tree: GameTree) -> None:
    payoffs = tree.payoffs
    if not -MAX_PAYOFF < payoffs.min(initial=0) <= payoffs.max(initial=0) < MAX_PAYOFF:
        leaf, player = np.argwhere(~(np.abs(payoffs) < MAX_PAYOFF))[0]
        raise GameError(
            f"The payoff of player {player} after the history "
            f"{_history(tree, tree.leaves[leaf])} is {payoffs[leaf, player]}. Payoffs "
            f"must be finite, and below {MAX_PAYOFF:g} in size: correct the game."
        )


def _check_legal_actions(tree: GameTree) -> None:
    """The walk lists an infoset twice if it meets it with other legal actions."""
    for player in range(tree.num_players):
        seen: dict[str, int] = {}
        for infoset in np.flatnonzero(tree.players == player).tolist():
            first = seen.setdefault(tree.keys[infoset], infoset)
            if first != infoset:
                one, other = (
                    f"{tree.actions[tree.branches(i)].tolist()} after the history "
                    + _history(tree, tree.first_nodes[i])
                    for i in (first, infoset)
                )
                raise RecallError(
                    f"{_where(tree, infoset)} has different legal actions: {one}, but "
                    f"{other}. This often comes of imperfect recall. {RECALL_REMEDY}"
                )


def _where(tree: GameTree, infoset: int) -> str:
    return f"The infoset {quoted(tree.keys[infoset])} of player {tree.players[infoset]}"


def _history(tree: GameTree, node: int) -> str:
    branches = [branch for branch, _ in tree.path(node)]
    names = ", ".join(tree.action_names[branch] for branch in branches)
    return f"{tree.actions[branches].tolist()} ({quoted(names)})"
