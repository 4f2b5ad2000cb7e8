"""A whole game as a few flat arrays."""

import dataclasses
import functools
import hashlib
import json
from collections.abc import Iterable, Iterator

import numpy as np

from efcce_spiel.games import CHANCE, LEAF
from efcce_spiel.support.jit import entry


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class GameTree:
    """Every node of a turn-based game, in depth-first order.

    As in Gambit, chance nodes have infosets too: those in one share their outcomes
    and probabilities. Infosets are numbered in the order of their first nodes. A
    branch is one action of one infoset.

    Attributes:
      name: The OpenSpiel game string, or a file's title.
      player_names: One for each player.
      nodes: (nodes,) int32. Each node's infoset, or `LEAF`.
      payoffs: (leaves, players) float64.
      players: (infosets,) int32. Who moves, or `CHANCE`.
      keys: (infosets,) Infoset strings, distinct within a player; "" for chance.
      first_branch: (infosets + 1,) int64. Where each infoset's branches start.
      actions: (branches,) int64. OpenSpiel's action ids.
      probabilities: (branches,) float64. Chance's probabilities; 1 for a player.
      action_names: (branches,) Labels, which may repeat or be blank.
      derived: Whether we made up `keys`, as the game has no infoset strings.
    """

    name: str
    player_names: list[str]
    nodes: np.ndarray
    payoffs: np.ndarray
    players: np.ndarray
    keys: list[str]
    first_branch: np.ndarray
    actions: np.ndarray
    probabilities: np.ndarray
    action_names: list[str]
    derived: bool = False

    @property
    def num_players(self) -> int:
        return len(self.player_names)

    @property
    def player_labels(self) -> list[str]:
        """The players' names, with a number for one whose name is blank."""
        names = enumerate(self.player_names)
        return [name if name.strip() else f"Player {player}" for player, name in names]

    @functools.cached_property
    def fingerprint(self) -> str:
        """A hash of all that matters to an equilibrium, and so not of labels."""
        digest = hashlib.sha256(json.dumps(self.keys).encode())
        for array in (self.nodes, self.players, self.first_branch, self.actions):
            digest.update(np.ascontiguousarray(array).data)
        for array in (self.payoffs, self.probabilities):
            digest.update((array.ravel() + 0.0).data)  # This turns -0.0 into 0.0.
        return digest.hexdigest()

    @functools.cached_property
    def ends(self) -> np.ndarray:
        """(nodes,) One past the last node of each node's subtree."""
        ends = np.empty(len(self.nodes), np.int64)
        _find_ends(self.nodes, self.first_branch, ends)
        return ends

    @functools.cached_property
    def leaves(self) -> np.ndarray:
        """(leaves,) The node of each row of `payoffs`."""
        return np.flatnonzero(self.nodes == LEAF)

    @functools.cached_property
    def first_nodes(self) -> np.ndarray:
        """(infosets,) The first node of each infoset."""
        highest_so_far = np.maximum.accumulate(self.nodes)
        return np.searchsorted(highest_so_far, np.arange(len(self.players)))

    @functools.cached_property
    def decisions(self) -> np.ndarray:
        """The infosets at which a player moves, and not chance."""
        return np.flatnonzero(self.players != CHANCE)

    def depths(self) -> np.ndarray:
        """Returns (nodes,) the number of moves that lead to each node."""
        closed = np.bincount(self.ends, minlength=len(self.nodes) + 1)[:-1]
        return np.arange(len(self.nodes)) - np.cumsum(closed)

    def decision_nodes(self) -> np.ndarray:
        return np.flatnonzero(np.append(self.players, CHANCE)[self.nodes] != CHANCE)

    def branches(self, infoset: int) -> slice:
        """Returns an infoset's part of `actions`, `probabilities` and the names."""
        return slice(*self.first_branch[infoset : infoset + 2].tolist())

    def children(self, node: int) -> Iterator[tuple[int, int]]:
        """Yields (branch, child) for each move at an inner node."""
        branches = self.branches(self.nodes[node])
        child = node + 1
        for branch in range(branches.start, branches.stop):
            yield branch, child
            child = min(int(self.ends[child]), len(self.nodes) - 1)

    def payoffs_at(self, leaf_node: int) -> list[float]:
        """Returns the players' payoffs at a node that is a leaf."""
        return self.payoffs[self.leaves.searchsorted(leaf_node)].tolist()

    def follow(self, history: Iterable[int], node: int = 0) -> int:
        """Returns the node that a list of action ids leads to from `node`."""
        for action in history:
            moves = () if self.nodes[node] == LEAF else self.children(node)
            for branch, child in moves:
                if self.actions[branch] == action:
                    node = child
                    break
            else:
                raise ValueError(
                    f"Action {action} is not legal at this point of {self.name}. "
                    "Is the state from another game?"
                )
        return node

    def history(self, node: int) -> list[int]:
        """Returns the action ids that lead to a node."""
        return [int(self.actions[branch]) for branch, _ in self.path(node)]

    def path(self, target: int, node: int = 0) -> list[tuple[int, int]]:
        """Returns the (branch, child) steps from `node` down to `target`."""
        steps = []
        while node != target:
            step = next(s for s in self.children(node) if self.ends[s[1]] > target)
            steps.append(step)
            node = step[1]
        return steps


@entry
def _find_ends(nodes: np.ndarray, first_branch: np.ndarray, ends: np.ndarray) -> None:
    """Fills `ends` (nodes,). The nodes may be the first part of a larger tree."""
    for node in range(len(nodes) - 1, -1, -1):
        end = node + 1
        infoset = nodes[node]
        if infoset != LEAF:
            for _ in range(first_branch[infoset + 1] - first_branch[infoset]):
                if end < len(nodes):
                    end = ends[end]
        ends[node] = end
