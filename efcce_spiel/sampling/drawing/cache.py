"""The nodes that sampling has met, in flat arrays.

Calls of pyspiel take nearly all of a sampler's time. So compiled code samples on
these arrays, and pyspiel is asked only for the nodes that they lack. What is cached
never changes what is sampled, only how long it takes.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from efcce_spiel.adapter.keys import KeyedGame
from efcce_spiel.adapter.nodes import MAX_PAYOFF
from efcce_spiel.adapter.trace import RECALL_REMEDY, RecallError
from efcce_spiel.games import CHANCE, TERMINAL
from efcce_spiel.games.conversion import has_sampled_chance
from efcce_spiel.policies.turn import describe_key
from efcce_spiel.sampling.drawing.nodes import NODE, CachedTree, MoveLists, attach
from efcce_spiel.sequence_form import infoset_table
from efcce_spiel.sequence_form.hashing import infoset_hashes
from efcce_spiel.sequence_form.infoset_table import ABSENT
from efcce_spiel.support import clock
from efcce_spiel.support.arrays import GROWTH, grown
from efcce_spiel.support.errors import GameError


class _Read(NamedTuple):
    """What pyspiel says of some new nodes. Only decisions have keys, leaves payoffs."""

    states: list[Any]
    players: list[int]
    moves: list[int]
    keys: list[str]
    payoffs: list[float]


# A locator gives `CachedTree.starts` for new infosets, from a state of each.
Locator = Callable[[np.ndarray, list[Any]], np.ndarray]
# A reviewer checks that a policy answers the same at new states of known infosets.
Reviewer = Callable[[np.ndarray, list[Any]], None]


class NodeCache:
    """A part of a game's tree.

    Attributes:
      infosets: A table of the infosets of the cached nodes.
      deadline: Past it, `expand` keeps what it has and raises `OutOfTimeError`.
      lowest, highest: The extreme payoffs that were ever met.
    """

    def __init__(self, keyed: KeyedGame, locate: Locator, max_bytes: float) -> None:
        self.review: Reviewer | None = None
        self.keyed, self._locate, self._max_bytes = keyed, locate, max_bytes
        self.num_players = keyed.game.num_players()
        self._is_sampled = has_sampled_chance(keyed.game)
        self.deadline, self.lowest, self.highest = np.inf, np.inf, -np.inf
        kinds = NODE, "i4", "f8", "f8", "i8"
        self.tree = CachedTree(*(np.zeros(0, kind) for kind in kinds))
        self._first_nodes = np.zeros(0, np.int32)  # Each infoset's first node.
        self._kept_root: Any = None
        self.clear()

    def _root(self) -> Any:
        """Returns an initial state: always the same one, unless chance is sampled.

        It must outlive its children, since some C++ states hold pointers into it.
        """
        if self._kept_root is None or self._is_sampled:
            self._kept_root = self.keyed.new()
        return self._kept_root

    def clear(self) -> None:
        """Forgets all nodes. It keeps their memory, as new pages are slow to touch."""
        self.infosets = infoset_table.InfosetTable(self.num_players)
        self.tree.children[:] = ABSENT
        self._num_nodes = self._num_children = self._num_payoffs = 0
        self._states: dict[int, Any] = {}  # Only the newest nodes keep their states.
        self._moves = MoveLists()

    def start(self, count: int) -> np.ndarray:
        """Returns a root for each of `count` plays, and clears a cache that is full.

        They are one node, unless chance is sampled: then no two plays share any.
        """
        used = NODE.itemsize * self._num_nodes + 4 * self._num_children
        used += 8 * self._num_payoffs + self._moves.num_bytes
        used += (infoset_table.BYTES_PER_INFOSET + 12) * self.infosets.num_infosets
        if self._is_sampled or GROWTH * used > self._max_bytes:
            self.clear()
        if self._num_nodes == 0:
            missing = [ABSENT] * (count if self._is_sampled else 1)
            self._add((self._root() for _ in missing), missing, missing)
        return np.arange(count) if self._is_sampled else np.zeros(count, int)

    def expand(self, parents: np.ndarray, branches: np.ndarray) -> None:
        """Adds the children at these (node, index of an action) pairs."""
        edges = _distinct(parents.astype(np.int64) << 32 | branches)
        parents, branches = edges >> 32, edges & 0xFFFFFFFF
        if not self._states.keys() >= set(parents.tolist()):
            self._replay(parents)
        self._add(self._step(parents, branches, set()), parents, branches)
        clock.check(self.deadline)

    def history(self, node: int) -> list[int]:
        nodes, actions = self.tree.nodes, []
        while (parent := nodes["parent"][node]) != ABSENT:
            move = nodes["first_move"][parent] + nodes["branch"][node]
            actions.append(int(self._moves.actions[move]))
            node = parent
        return actions[::-1]

    def _replay(self, wanted: np.ndarray) -> None:
        """Makes the states of some nodes, and shares the work on their paths.

        It starts from the states at hand, so a replay that ran out of time goes on.
        """
        if 0 not in self._states:
            self._states[0] = self._root()
        nodes, is_held = self.tree.nodes, np.zeros(self._num_nodes, bool)
        is_held[list(self._states)] = True
        levels, kept = [_distinct(wanted[~is_held[wanted]])], set(wanted.tolist())
        while len(levels[-1]):
            above = nodes["parent"][levels[-1]]
            levels.append(_distinct(above[~is_held[above]]))
        path = _distinct(np.concatenate(levels))
        path = path[np.argsort(nodes["parent"][path], kind="stable")]
        steps = self._step(nodes["parent"][path], nodes["branch"][path], kept)
        for node, state in zip(path.tolist(), steps, strict=False):
            self._states[node] = state
        clock.check(self.deadline)

    def _step(
        self, parents: np.ndarray, branches: np.ndarray, kept: set[int]
    ) -> Iterator[Any]:
        """Yields the states of some children of the sorted `parents`.

        A parent's own state becomes its last child's, unless that parent is in `kept`.
        This ends early at the deadline.
        """
        actions = self._moves.actions[self.tree.nodes["first_move"][parents] + branches]
        states, listed = self._states, parents.tolist()
        kept = kept if self._is_sampled else kept | {0}
        following = [*listed[1:], ABSENT]
        steps = zip(listed, following, actions.tolist(), strict=False)
        for parent, next_, action in steps:
            if parent == next_ or parent in kept:
                yield states[parent].child(action)
            else:
                (state := states.pop(parent)).apply_action(action)
                yield state
            if clock.now() > self.deadline:
                return

    def _read(self, states: Iterable[Any]) -> _Read:
        """Asks pyspiel all that is needed of each state, while that is at hand."""
        read = _Read([], [], [], [], [])
        known, payoffs = self._moves.ids, read.payoffs
        for state in states:
            player = state.current_player()
            if player >= 0 and (listed := tuple(state.legal_actions())):
                read.keys.append(state.information_state_string(player))
            elif player == TERMINAL or state.is_terminal():
                payoffs += state.returns()
                player, listed, state = TERMINAL, None, None
            else:
                listed = tuple(state.chance_outcomes()) if player == CHANCE else ()
            if (moves := known.get(listed)) is None:
                moves = self._moves.add(self.keyed, state, player, listed)
            read.moves.append(moves)
            read.players.append(player)
            read.states.append(state)
        return read

    def _add(self, states: Iterable[Any], parents: Any, branches: Any) -> None:
        read = self._read(states)
        players, lists = np.array(read.players), self._moves.lists[read.moves]
        first, first_payoff = self._num_nodes, self._num_payoffs
        starts = first, self._num_children, first_payoff
        self._num_nodes += len(players)
        self._num_children += int(lists["size"].sum())
        self._num_payoffs += len(read.payoffs)
        self.tree = tree = self.tree._replace(
            nodes=grown(self.tree.nodes, self._num_nodes),
            children=grown(self.tree.children, self._num_children, ABSENT),
            payoffs=grown(self.tree.payoffs, self._num_payoffs),
            odds=self._moves.odds,
        )
        new = tree.nodes[first : self._num_nodes]
        new["parent"], new["branch"] = parents[: len(new)], branches[: len(new)]
        new["player"] = players
        described = np.empty(len(read.keys), infoset_table.DESCRIPTION)
        known = self.infosets.descriptions
        attach(tree, *starts, self.num_players, lists, known, described)
        if read.payoffs:
            leaves = first + np.flatnonzero(players == TERMINAL)
            self._add_payoffs(read.payoffs, first_payoff, leaves)
        if read.keys:
            decisions = np.flatnonzero(players >= 0)
            described["hash"] = infoset_hashes(players[decisions], read.keys)
            ids = self._add_infosets(described, decisions, first, read.states)
            new["infoset"][decisions] = ids
        if len(new) == len(parents):  # If time ran out, parents are kept for a retry.
            self._states = {}
        self._states.update(enumerate(read.states, first))

    def _add_payoffs(
        self, payoffs: list[float], start: int, leaves: np.ndarray
    ) -> None:
        stored = self.tree.payoffs[start : start + len(payoffs)]
        stored[:] = payoffs
        lowest, highest = float(stored.min()), float(stored.max())
        if not -MAX_PAYOFF < lowest <= highest < MAX_PAYOFF:
            rows = stored.reshape(len(leaves), -1)
            leaf = np.argmin((np.abs(rows) < MAX_PAYOFF).all(axis=1))
            raise GameError(
                f"The payoffs after the actions {self.history(leaves[leaf])} are "
                f"{rows[leaf].tolist()}. They must be finite, and below "
                f"{MAX_PAYOFF:g} in size: correct the game."
            )
        self.lowest, self.highest = min(self.lowest, lowest), max(self.highest, highest)

    def _add_infosets(
        self, described: np.ndarray, places: np.ndarray, first: int, states: list[Any]
    ) -> np.ndarray:
        """Returns the infosets of the new nodes at `places`, counted from `first`."""
        old = self.infosets.num_infosets
        try:
            ids = self.infosets.add(described)
        except infoset_table.ConflictError as error:
            same = described["hash"] == described["hash"][error.index]
            twin = first + places[np.argmax(same)]
            other = self._first_nodes[error.infoset] if error.infoset < old else twin
            raise self._conflict(states[places[error.index]], other) from None
        if (count := self.infosets.num_infosets) > old:
            firsts = np.empty(count - old, np.int64)
            firsts[ids[ids >= old] - old] = places[ids >= old]
            self._first_nodes = grown(self._first_nodes, count)
            self._first_nodes[old:count] = first + firsts
            self.tree = self.tree._replace(starts=grown(self.tree.starts, count))
            self.tree.starts[old:count] = self._locate(
                self.infosets.descriptions[old:], [states[k] for k in firsts.tolist()]
            )
        if self.review is not None:
            further = np.flatnonzero(self._first_nodes[ids] != first + places)
            shown = [states[k] for k in places[further].tolist()]
            self.review(self.tree.starts[ids[further]], shown)
        return ids

    def _conflict(self, state: Any, other_node: int) -> RecallError:
        player = state.current_player()
        where = describe_key(state.information_state_string(player), player)
        return RecallError(
            f"This game has imperfect recall. The histories {self.history(other_node)} "
            f"and {state.history()} both lead to {where}, and differ in what that "
            f"player did or knew before, or may do there. {RECALL_REMEDY}"
        )


def _distinct(values: np.ndarray) -> np.ndarray:
    """Does what `np.unique` does, several times faster on arrays of our sizes."""
    values = np.sort(values)
    return np.concatenate([values[:1], values[1:][values[1:] != values[:-1]]])
