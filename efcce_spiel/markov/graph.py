"""A Markov game as flat arrays, and which of its positions can occur at each step.

A *position* stands for all decision states with one key. A *move* is a joint action,
together with the chance that follows it. An *arc* leads from a move to a position at
which play goes on. A *step* is one move of a play, counted from 0.
"""

import functools
from typing import NamedTuple

import numpy as np
import scipy  # Its submodules load on first use.

from efcce_spiel.support.jit import kernel

START = 0  # This move belongs to no position. It is all that precedes the first step.
FOREVER = 2**30  # The number of steps that play can last, if it can reach a cycle.


class Graph(NamedTuple):
    """The positions, moves and arcs of a game.

    Attributes:
      sizes: (positions, players) Each player's number of actions, or 1 if they wait.
      is_mover: (positions, players) Whether the player has an action there.
      first_move: (positions + 1,) Where each position's moves start. They are in the
        order of a C array of the shape `sizes[position]`.
      rewards: (moves, players) What a move earns on average.
      first_arc: (moves + 1,) Where each move's arcs start.
      targets: (arcs,) int32. The next position. Those of one move ascend.
      chances: (arcs,) Its probability. What a move's arcs lack of 1 ends the game.
      likeliest: (arcs,) The probability of the likeliest single way to get there.
    """

    sizes: np.ndarray
    is_mover: np.ndarray
    first_move: np.ndarray
    rewards: np.ndarray
    first_arc: np.ndarray
    targets: np.ndarray
    chances: np.ndarray
    likeliest: np.ndarray

    def moves_of(self, position: int) -> slice:
        return slice(*self.first_move[position : position + 2].tolist())

    def arcs_of(self, move: int) -> slice:
        return slice(*self.first_arc[move : move + 2].tolist())

    def payoffs_at(self, position: int, values: np.ndarray) -> np.ndarray:
        """Returns the stage's (players, actions of player 0, ...), given what follows.

        `values` (positions, players) are the payoffs from the next step on.
        """
        moves = self.moves_of(position)
        ends = self.first_arc[moves.start : moves.stop + 1]
        owners = np.repeat(np.arange(len(ends) - 1), np.diff(ends))
        arcs, payoffs = slice(ends[0], ends[-1]), self.rewards[moves].copy()
        np.add.at(
            payoffs, owners, self.chances[arcs, None] * values[self.targets[arcs]]
        )
        return payoffs.T.reshape(-1, *self.sizes[position])

    def move_between(self, position: int, target: int) -> int:
        """Returns the index, among a position's moves, of one that has this target."""
        ends = self.first_arc[
            self.first_move[position] : self.first_move[position + 1] + 1
        ]
        arc = ends[0] + (self.targets[ends[0] : ends[-1]] == target).argmax()
        return int(ends.searchsorted(arc, "right")) - 1


class Links:
    """Which positions can follow which, whatever the move.

    Attributes:
      starts: The positions that can occur at step 0.
      successors: (positions, positions), sparse.
    """

    def __init__(self, graph: Graph) -> None:
        first, count = graph.first_arc[graph.first_move], len(graph.sizes)
        self.starts = graph.targets[graph.arcs_of(START)]
        targets = graph.targets[first[0] :].copy()
        arrays = np.ones(len(targets), bool), targets, first - first[0]
        self.successors = scipy.sparse.csr_array(arrays, (count, count))
        self.successors.sum_duplicates()
        self.first = self.successors.indptr.astype(np.int64)
        self.following = self.successors.indices.astype(np.int32, copy=False)

    @functools.cached_property
    def predecessors(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each position's predecessors start, and those, ascending."""
        reverse = self.successors.tocsc()
        return reverse.indptr.astype(np.int64), reverse.indices.astype(np.int32)

    @functools.cached_property
    def lifetimes(self) -> np.ndarray:
        """(positions,) The most steps that play can last from each, or `FOREVER`."""
        waiting = np.diff(self.first)
        lifetimes = np.ones(len(waiting), np.int64)
        _peel(*self.predecessors, waiting, np.empty_like(waiting), lifetimes)
        return np.where(waiting > 0, FOREVER, lifetimes)


class Layers:
    """The positions that some play reaches at each step.

    In a long game these sets soon repeat, so only the first are stored.

    Attributes:
      horizon: The number of steps.
      loop_start, period: From that step on, the layers repeat with this period.
    """

    def __init__(self, links: Links, horizon: int) -> None:
        self.horizon, self.loop_start, self.period = horizon, horizon, 1
        self._count = count = len(links.first) - 1
        marks, found = np.full(count, -1), np.empty(count, np.int32)
        layer, steps = links.starts, dict[tuple[bool, bytes], int]()
        for step in range(horizon):
            if (earlier := steps.setdefault(self._packed(layer), step)) < step:
                self.loop_start, self.period = earlier, step - earlier
                break
            size = _follow(links.first, links.following, layer, step, marks, found)
            layer = np.sort(found[:size])
        self._layers = list(steps)

    def __getitem__(self, step: int) -> np.ndarray:
        """Returns the step's positions, ascending, as int32."""
        if step >= self.loop_start:
            step = self.loop_start + (step - self.loop_start) % self.period
        is_mask, data = self._layers[step]
        if not is_mask:
            return np.frombuffer(data, np.int32).copy()
        mask = np.unpackbits(np.frombuffer(data, np.uint8)).view(bool)
        return np.flatnonzero(mask).astype(np.int32)

    @functools.cached_property
    def last_steps(self) -> np.ndarray:
        """(positions,) The last step at which each can occur, or else -1."""
        last, end = np.full(self._count, -1), self.horizon
        for step in (*range(len(self._layers)), *range(end - self.period, end)):
            last[self[step] if step >= 0 else []] = step
        return last

    def _packed(self, layer: np.ndarray) -> tuple[bool, bytes]:
        """A layer is stored as a mask of bits if that is shorter than a list."""
        if 32 * len(layer) <= self._count:
            return False, layer.tobytes()
        mask = np.zeros(self._count, bool)
        mask[layer] = True
        return True, np.packbits(mask).tobytes()


@kernel
def _follow(
    first: np.ndarray,
    following: np.ndarray,
    layer: np.ndarray,
    step: int,
    marks: np.ndarray,
    found: np.ndarray,
) -> int:
    """Lists a layer's successors in `found`, and counts them. `marks` is scratch."""
    count = 0
    for position in layer:
        for target in following[first[position] : first[position + 1]]:
            if marks[target] != step:
                marks[target], found[count] = step, target
                count += 1
    return count


@kernel
def _peel(
    first: np.ndarray,
    preceding: np.ndarray,
    waiting: np.ndarray,
    queue: np.ndarray,
    lifetimes: np.ndarray,
) -> None:
    """Fills `lifetimes` from the game's ends back. All three last are (positions,).

    `waiting` counts the successors that are not done. It stays above 0 before a cycle.
    """
    done = count = 0
    for position in range(len(waiting)):
        if waiting[position] == 0:
            queue[count], count = position, count + 1
    while done < count:
        position, done = queue[done], done + 1
        for source in preceding[first[position] : first[position + 1]]:
            lifetimes[source] = max(lifetimes[source], lifetimes[position] + 1)
            waiting[source] -= 1
            if waiting[source] == 0:
                queue[count], count = source, count + 1
