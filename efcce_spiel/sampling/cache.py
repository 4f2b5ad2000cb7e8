"""The nodes that sampling has met, in flat arrays.

Calls of pyspiel take nearly all of a sampler's time. So compiled code samples on
these arrays, and pyspiel is asked only for the nodes that they lack. What is cached
never changes what is sampled, only how long it takes.
"""

import itertools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from efcce_spiel.adapter.checked import TERMINAL
from efcce_spiel.adapter.keys import Roots
from efcce_spiel.adapter.nodes import MAX_PAYOFF, chance_moves, checked_moves
from efcce_spiel.adapter.trace import RECALL_REMEDY, RecallError
from efcce_spiel.games import CHANCE
from efcce_spiel.games.turns import has_sampled_chance
from efcce_spiel.policies.joint import describe_key
from efcce_spiel.sampling import table
from efcce_spiel.sampling.table import ABSENT, InfosetTable, grown, infoset_hash
from efcce_spiel.support.errors import GameError
from efcce_spiel.support.jit import kernel

NODE = np.dtype(
    [
        ("player", np.int32),  # Or `CHANCE` or `TERMINAL`.
        ("num_actions", np.int32),
        ("first_child", np.int32),  # In `children`.
        ("first_move", np.int32),  # In `actions` and `odds`.
        ("infoset", np.int32),  # For a leaf, where its `payoffs` start.
        ("turn", np.int32),  # How often the player, or chance, has moved before.
        ("parent", np.int32),
        ("branch", np.int32),  # The index of the action that leads here.
    ]
)
_BYTES_PER_MOVE = 120  # With the Python objects that find a list of moves again.


class OutOfTimeError(Exception):
    """The deadline passed while pyspiel was being asked for nodes."""


class Tree(NamedTuple):
    """What a traversal reads of the cache. The arrays have room to spare.

    Attributes:
      nodes: Of `NODE`.
      children: int32. The node after each action of each node, or `ABSENT`.
      odds: Chance's probabilities.
      payoffs: For each leaf, each player's.
      rows: (infosets,) Where each one's probabilities start in a behaviour, or
        `ABSENT` if it plays uniformly.
    """

    nodes: np.ndarray
    children: np.ndarray
    odds: np.ndarray
    payoffs: np.ndarray
    rows: np.ndarray


# Gives `rows` for new infosets, from their descriptions and a state of each.
Locator = Callable[[np.ndarray, list[Any]], np.ndarray]


class NodeCache:
    """A part of a game's tree.

    Attributes:
      infosets: Those of the cached nodes.
      deadline: On `time.monotonic`. Past it, `expand` raises `OutOfTimeError`.
      lowest, highest: The extreme payoffs that were ever met.
    """

    def __init__(self, roots: Roots, locate: Locator, max_bytes: float) -> None:
        self.roots, self._locate, self._max_bytes = roots, locate, max_bytes
        self.num_players = roots.game.num_players()
        self._is_sampled = has_sampled_chance(roots.game)
        self.deadline, self.lowest, self.highest = np.inf, np.inf, -np.inf
        self.clear()

    def clear(self) -> None:
        self.infosets = InfosetTable(self.num_players)
        self.tree = Tree(*(np.zeros(0, t) for t in (NODE, "i4", "f8", "f8", "i8")))
        self._actions, self._first_nodes = np.zeros(0, np.int64), np.zeros(0, np.int32)
        self._num_nodes = self._num_children = self._num_payoffs = self._num_moves = 0
        # From what pyspiel lists to its (first move, number of actions, hash).
        self._known_moves: dict[tuple[Any, ...], tuple[int, int, int]] = {}
        self._states: dict[int, Any] = {}  # Of the newest nodes.

    def start(self, count: int) -> np.ndarray:
        """Returns a root for each of `count` plays, and first makes room if need be.

        They are one node, unless chance is sampled: then no two plays share any.
        """
        used = (
            sum(part.nbytes for part in self.tree) + _BYTES_PER_MOVE * self._num_moves
        )
        used += 1.5 * table.BYTES_PER_INFOSET * self.infosets.num_infosets
        if self._is_sampled or used > self._max_bytes:
            self.clear()
        self._states = {}
        if self._num_nodes == 0:
            missing = [ABSENT] * (count if self._is_sampled else 1)
            self._add([self.roots.new() for _ in missing], missing, missing)
        return np.arange(count) if self._is_sampled else np.zeros(count, int)

    def expand(self, parents: np.ndarray, branches: np.ndarray) -> None:
        """Adds the children at these (node, index of an action) pairs."""
        nodes = self.tree.nodes
        edges = np.unique(parents.astype(np.int64) << 32 | branches)
        parents, branches = edges >> 32, edges & 0xFFFFFFFF
        if int(parents[0]) not in self._states:
            self._replay(parents)
        actions = self._actions[nodes["first_move"][parents] + branches]
        children = list(self._step(parents.tolist(), actions.tolist(), set()))
        self._add(children, parents, branches)

    def history(self, node: int) -> list[int]:
        nodes, actions = self.tree.nodes, []
        while (parent := nodes["parent"][node]) != ABSENT:
            move = nodes["first_move"][parent] + nodes["branch"][node]
            actions.append(int(self._actions[move]))
            node = parent
        return actions[::-1]

    def _replay(self, wanted: np.ndarray) -> None:
        """Makes the states of some nodes, and shares the work on their paths."""
        nodes, levels = self.tree.nodes, [np.unique(wanted)]
        while len(levels[-1]):
            levels.append(np.unique(nodes["parent"][levels[-1][levels[-1] > 0]]))
        path = np.unique(np.concatenate(levels))[1:]
        path = path[np.argsort(nodes["parent"][path], kind="stable")]
        parents = nodes["parent"][path]
        actions = self._actions[nodes["first_move"][parents] + nodes["branch"][path]]
        self._states = {0: self.roots.new()}
        steps = self._step(parents.tolist(), actions.tolist(), set(levels[0].tolist()))
        for node, state in zip(path.tolist(), steps, strict=True):
            self._states[node] = state

    def _step(self, parents: list[int], actions: list[int], kept: set[int]) -> Any:
        """Yields children of sorted `parents`, which are used up unless `kept`."""
        states = self._states
        following = [*parents[1:], ABSENT]
        for parent, next_, action in zip(parents, following, actions, strict=False):
            if parent == next_ or parent in kept:
                yield states[parent].child(action)
            else:
                (state := states.pop(parent)).apply_action(action)
                yield state
            if time.monotonic() > self.deadline:
                raise OutOfTimeError

    def _read(self, states: list[Any]) -> tuple[np.ndarray, list[float]]:
        """Returns the states' (player, hash, *`_note_moves`) rows, and the payoffs."""
        rows: list[int] = []
        payoffs: list[float] = []
        known, now, deadline = self._known_moves, time.monotonic, self.deadline
        for state in states:
            player, key = state.current_player(), 0
            if player >= 0 and (listed := tuple(state.legal_actions())):
                key = infoset_hash(player, state.information_state_string(player))
            elif player == TERMINAL or state.is_terminal():
                payoffs += state.returns()
                rows += TERMINAL, 0, 0, 0, 0
                continue
            else:
                listed = tuple(state.chance_outcomes()) if player == CHANCE else ()
            rows += player, key
            rows += known.get(listed) or self._note_moves(state, player, listed)
            if now() > deadline:
                raise OutOfTimeError
        return np.array(rows, np.int64).reshape(-1, 5), payoffs

    def _note_moves(
        self, state: Any, player: int, listed: tuple[Any, ...]
    ) -> tuple[int, int, int]:
        """Stores a new list of moves. Returns its start, its length and its hash."""
        if player >= 0 and listed:
            moves = checked_moves(state, player, list(listed))
        else:
            moves = chance_moves(state, player)
        start, stop = self._num_moves, self._num_moves + len(moves.actions)
        self._actions, odds = grown(self._actions, stop), grown(self.tree.odds, stop)
        self._actions[start:stop], odds[start:stop] = moves
        self.tree, self._num_moves = self.tree._replace(odds=odds), stop
        entry = start, stop - start, table.hash_of(str(moves.actions))
        self._known_moves[listed] = entry
        return entry

    def _add(self, states: list[Any], parents: Any, branches: Any) -> None:
        rows, payoffs = self._read(states)
        first, first_payoff = self._num_nodes, self._num_payoffs
        self._num_nodes += len(states)
        self._num_payoffs += len(payoffs)
        first_child = self._num_children
        self._num_children += int(rows[:, 3].sum())
        self.tree = tree = self.tree._replace(
            nodes=grown(self.tree.nodes, self._num_nodes),
            children=grown(self.tree.children, self._num_children, ABSENT),
            payoffs=grown(self.tree.payoffs, self._num_payoffs),
        )
        new = tree.nodes[first : self._num_nodes]
        new["parent"], new["branch"] = parents, branches
        described = np.empty(len(states), table.DESCRIPTION)
        starts = first, first_child, first_payoff, self.num_players
        known = self.infosets.descriptions
        count = _link(tree.nodes, tree.children, *starts, rows, known, described)
        if payoffs:
            self._add_payoffs(payoffs, first_payoff, states)
        if count:
            decisions = np.flatnonzero(rows[:, 0] >= 0)
            ids = self._add_infosets(described[:count], decisions, first, states)
            new["infoset"][decisions] = ids
        self._states = dict(zip(itertools.count(first), states))

    def _add_payoffs(self, payoffs: list[float], start: int, states: list[Any]) -> None:
        stored = self.tree.payoffs[start : start + len(payoffs)]
        stored[:] = payoffs
        lowest, highest = float(stored.min()), float(stored.max())
        if not -MAX_PAYOFF < lowest <= highest < MAX_PAYOFF:
            ends = (state for state in states if state.is_terminal())
            leaf = next(s for s in ends if not np.abs(s.returns()).max() < MAX_PAYOFF)
            raise GameError(
                f"The payoffs after the actions {leaf.history()} are {leaf.returns()}. "
                f"They must be finite, and below {MAX_PAYOFF:g} in size: correct the "
                "game."
            )
        self.lowest, self.highest = min(self.lowest, lowest), max(self.highest, highest)

    def _add_infosets(
        self, described: np.ndarray, places: np.ndarray, first: int, states: list[Any]
    ) -> np.ndarray:
        """Returns the infosets of the new nodes at `places`, counted from `first`."""
        old = self.infosets.num_infosets
        try:
            ids = self.infosets.add(described)
        except table.ConflictError as error:
            same = described["hash"] == described["hash"][error.index]
            twin = first + places[np.argmax(same)]
            other = self._first_nodes[error.infoset] if error.infoset < old else twin
            raise self._conflict(states[places[error.index]], other) from None
        if (count := self.infosets.num_infosets) > old:
            firsts = np.empty(count - old, np.int64)
            firsts[ids[ids >= old] - old] = places[ids >= old]
            self._first_nodes = grown(self._first_nodes, count)
            self._first_nodes[old:count] = first + firsts
            self.tree = self.tree._replace(rows=grown(self.tree.rows, count))
            self.tree.rows[old:count] = self._locate(
                self.infosets.descriptions[old:], [states[k] for k in firsts.tolist()]
            )
        return ids

    def _conflict(self, state: Any, other_node: int) -> RecallError:
        player = state.current_player()
        where = describe_key(state.information_state_string(player), player)
        return RecallError(
            f"This game has imperfect recall. The histories {self.history(other_node)} "
            f"and {state.history()} both lead to {where}, and differ in what that "
            f"player did or knew before, or may do there. {RECALL_REMEDY}"
        )


@kernel
def _link(
    nodes: np.ndarray,
    children: np.ndarray,
    first: int,
    first_child: int,
    first_payoff: int,
    num_players: int,
    rows: np.ndarray,
    known: np.ndarray,
    described: np.ndarray,
) -> int:
    """Completes the nodes from `first` on, from `rows` (new nodes, 5) of `_read`.

    It describes the infoset of each decision in `described`, given the `known`
    descriptions, and returns how many there are.
    """
    count = 0
    for k in range(len(rows)):
        node, player = nodes[first + k], rows[k, 0]
        node["player"], node["first_move"] = player, rows[k, 2]
        node["num_actions"], node["first_child"] = rows[k, 3], first_child
        first_child += rows[k, 3]
        if node["parent"] != ABSENT:
            children[nodes[node["parent"]]["first_child"] + node["branch"]] = first + k
        if player == TERMINAL:
            node["infoset"] = first_payoff
            first_payoff += num_players
            continue
        above, branch = node["parent"], node["branch"]  # Find the mover's last turn.
        while above != ABSENT and nodes[above]["player"] != player:
            above, branch = nodes[above]["parent"], nodes[above]["branch"]
        node["turn"] = 0 if above == ABSENT else nodes[above]["turn"] + 1
        if player != CHANCE:
            new = described[count]
            new["hash"], new["player"] = rows[k, 1], player
            new["num_actions"], new["actions_hash"] = rows[k, 3], rows[k, 4]
            new["parent_hash"], new["parent_action"] = table.NO_PARENT, 0
            if above != ABSENT:
                new["parent_hash"] = known[nodes[above]["infoset"]]["hash"]
                new["parent_action"] = branch
            count += 1
    return count
