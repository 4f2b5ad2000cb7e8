"""Advice for every step and position, stored as its changes."""

import array
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from efcce_spiel.markov.graph import Graph, Layers
from efcce_spiel.sequence_form.treeplex import expand, offsets
from efcce_spiel.support.archive import checked_array
from efcce_spiel.support.jit import kernel


class Changes(NamedTuple):
    """Some distributions over moves. Each holds at its step, and at earlier ones.

    It is replaced by the next change at its position, which has a lower step.

    Attributes:
      steps, positions, counts: (changes,) int32. Steps descend. `counts` says how many
        moves each change advises.
      moves: (entries,) int32. The index of each of those among its position's moves.
      odds: (entries,) Their probabilities.
    """

    steps: np.ndarray
    positions: np.ndarray
    counts: np.ndarray
    moves: np.ndarray
    odds: np.ndarray


def changes_of(
    graph: Graph, dense: np.ndarray, positions: np.ndarray, step: int
) -> Changes:
    """Returns what `dense` (moves,) advises at some `positions`, as changes."""
    most = int((graph.first_move[positions + 1] - graph.first_move[positions]).sum())
    counts, moves = np.zeros(len(positions), np.int32), np.empty(most, np.int32)
    odds = np.empty(most)
    size = _list_advised(graph.first_move, dense, positions, counts, moves, odds)
    steps = np.full(len(positions), step, np.int32)
    return Changes(steps, positions, counts, moves[:size].copy(), odds[:size].copy())


class ChangeLog:
    """Collects changes. Its buffers grow in place, as they may take gigabytes."""

    def __init__(self) -> None:
        self._columns = [array.array(code) for code in "iiiid"]

    @property
    def num_bytes(self) -> int:
        return sum(column.itemsize * len(column) for column in self._columns)

    def add(self, changes: Changes) -> None:
        for column, part in zip(self._columns, changes, strict=True):
            column.frombytes(part.tobytes())

    def changes(self) -> Changes:
        return Changes(*(np.frombuffer(own, own.typecode) for own in self._columns))


class Advice:
    """What a mediator draws from, afresh at each step.

    Attributes:
      threats: For each player, what is drawn from instead once they are the first whose
        action has differed from the advice. Of several at one step, the lowest counts.
        It is empty if the mediator makes no threats.
    """

    def __init__(self, graph: Graph, changes: Changes, *punishments: Changes) -> None:
        self.graph, self.changes = graph, changes
        self.threats = [Advice(graph, each) for each in punishments]
        self._first = offsets(changes.counts)

    def __reduce__(self) -> tuple[Any, ...]:
        return Advice, (self.graph, *self.all_changes)

    @property
    def kinds(self) -> list["Advice"]:
        """The ordinary advice, and then the threats."""
        return [self, *self.threats]

    @property
    def all_changes(self) -> list[Changes]:
        return [kind.changes for kind in self.kinds]

    def at(self, step: int, position: int) -> np.ndarray:
        """Returns the probability of each move, with an axis for each player."""
        _, moves, odds = self.entries(step, np.array([position]))
        joint = np.zeros(self.graph.sizes[position])
        joint.flat[moves] = odds
        return joint

    def entries(self, step: int, positions: np.ndarray) -> tuple[np.ndarray, ...]:
        """Lists the advised moves: an index into `positions`, the move, its odds."""
        codes, order = self._index
        found = order[codes.searchsorted(positions.astype(np.int64) << 32 | step)]
        owners, places = expand(self.changes.counts[found])
        entries = self._first[found][owners] + places
        return owners, self.changes.moves[entries], self.changes.odds[entries]

    def write(self, step: int, dense: np.ndarray) -> np.ndarray:
        """Makes a step's changes in `dense` (moves,), and returns their positions."""
        if (span := self.spans.get(step)) is None:
            return self.changes.positions[:0]
        entries = slice(self._first[span.start], self._first[span.stop])
        _, positions, counts, moves, odds = self.changes
        listed = positions[span], counts[span], moves[entries], odds[entries]
        _write_advised(self.graph.first_move, *listed, dense)
        return positions[span]

    @functools.cached_property
    def spans(self) -> dict[int, slice]:
        """For each step that has changes, where they are."""
        steps, starts, counts = np.unique(self.changes.steps, True, False, True)
        spans = map(slice, starts.tolist(), (starts + counts).tolist())
        return dict(zip(steps.tolist(), spans, strict=True))

    @functools.cached_property
    def _index(self) -> tuple[np.ndarray, np.ndarray]:
        """The changes sorted by position and step: their codes, and their numbers."""
        codes = self.changes.positions.astype(np.int64) << 32 | self.changes.steps
        order = np.argsort(codes)
        return codes[order], order


def constant_advice(graph: Graph, layers: Layers, dense: np.ndarray) -> Advice:
    """Returns the advice that is `dense` (moves,) at every step."""
    reached = np.flatnonzero(layers.last_steps >= 0).astype(np.int32)
    return Advice(graph, changes_of(graph, dense, reached, layers.horizon - 1))


def read_changes(members: Mapping[str, Any], prefix: str) -> Changes:
    """Returns a file's changes. Raises `ValueError` unless they are distributions."""
    steps = checked_array(members[prefix + "steps"], np.int32, (None,))
    positions = checked_array(members[prefix + "positions"], np.int32, steps.shape)
    counts = checked_array(members[prefix + "counts"], np.int32, steps.shape)
    moves = checked_array(members[prefix + "moves"], np.int32, (int(counts.sum()),))
    odds = checked_array(members[prefix + "odds"], np.float64, moves.shape)
    for part in (steps, positions, counts - 1, moves, odds):
        if part.min(initial=0) < 0:
            raise ValueError("its advice has a negative entry")
    starts = offsets(counts)[:-1]
    ascends = moves[1:] > moves[:-1]
    ascends[starts[1:] - 1] = True  # Each change starts afresh.
    if not ascends.all() or np.any(steps[1:] > steps[:-1]):
        raise ValueError("its advice is out of order")
    if not np.all(np.abs(np.add.reduceat(odds, starts) - 1) <= 1e-9):
        raise ValueError("its advice does not sum to 1")
    return Changes(steps, positions, counts, moves, odds)


def check_fit(changes: Changes, graph: Graph, last_steps: np.ndarray) -> None:
    """Raises `ValueError` unless there is one legal advice wherever play can be."""
    steps, positions, counts, moves, _ = changes
    if positions.max(initial=-1) >= len(graph.sizes):
        raise ValueError("it has advice for positions that its game lacks")
    if np.any(moves >= np.repeat(np.diff(graph.first_move)[positions], counts)):
        raise ValueError("it advises moves that its game lacks")
    latest = np.full(len(last_steps), -1)
    np.maximum.at(latest, positions, steps)
    is_repeated = np.diff(np.sort(positions.astype(np.int64) << 32 | steps)) == 0
    is_late = steps.max(initial=-1) > last_steps.max(initial=-1)
    if is_late or is_repeated.any() or np.any(latest < last_steps):
        raise ValueError("its advice does not match the steps of its game")


@kernel
def _list_advised(
    first_move: np.ndarray,
    dense: np.ndarray,
    positions: np.ndarray,
    counts: np.ndarray,
    moves: np.ndarray,
    odds: np.ndarray,
) -> int:
    """Fills the last three, as in `Changes`. Returns the number of entries."""
    size = 0
    for k, position in enumerate(positions):
        for move in range(first_move[position], first_move[position + 1]):
            if dense[move] > 0.0:
                moves[size], odds[size] = move - first_move[position], dense[move]
                counts[k], size = counts[k] + 1, size + 1
    return size


@kernel
def _write_advised(
    first_move: np.ndarray,
    positions: np.ndarray,
    counts: np.ndarray,
    moves: np.ndarray,
    odds: np.ndarray,
    dense: np.ndarray,
) -> None:
    """Undoes `_list_advised`: sets `dense` (moves,) at these positions."""
    done = 0
    for k, position in enumerate(positions):
        dense[first_move[position] : first_move[position + 1]] = 0.0
        for entry in range(done, done + counts[k]):
            dense[first_move[position] + moves[entry]] = odds[entry]
        done += counts[k]
