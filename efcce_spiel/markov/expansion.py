"""From a game and a key to its graph. This is the only code that visits every move.

It goes breadth first, so each position is expanded from its earliest history. That is
far from any time-out, and its state is small.
"""

import array
import collections
import sys
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pyspiel

from efcce_spiel.adapter.walker import TooLargeError
from efcce_spiel.games import TERMINAL
from efcce_spiel.markov import moves
from efcce_spiel.markov.graph import Graph
from efcce_spiel.markov.keys import Key, KeyReader
from efcce_spiel.markov.moves import Actions
from efcce_spiel.markov.referee import other_actions
from efcce_spiel.markov.rounding import Rounding
from efcce_spiel.markov.size import seems_too_large
from efcce_spiel.sequence_form.treeplex import expand, offsets
from efcce_spiel.support.errors import GameError
from efcce_spiel.support.resources import memory_limit, peak_memory

MOVES_PER_POSITION = 25  # The limit on moves is this many times that on positions.
_ENDINGS_PER_POSITION = 100  # This limits the ways in which chance ends those moves.
_ENDINGS_IN_A_CALL, _ENDINGS_IN_A_PIECE = 2000, 300_000
_WORTH_AN_ESTIMATE = 5000  # Positions. A smaller graph is quicker to build.
_STATES_KEPT = 3000  # While the size is estimated, to compare later states with.
_BYTES_PER_POSITION = 400
_OVER = -1  # This stands for the position after a move that ends the game.


class Expansion:
    """A graph that is being built.

    Attributes:
      index: The position of each key that was found.
      actions: The legal actions of each position that was expanded.
      queue: The step and the state of each of the others.
      may_be_too_fine: Whether two positions have one value of the `rival` key.
      rounding: What the returns so far say of their precision.
    """

    def __init__(
        self, game: pyspiel.Game, key: Key, max_positions: int, rival: Key | None = None
    ) -> None:
        self.game, self.key, self._limit = game, key, max_positions
        self.index, self.actions = dict[Hashable, int](), list[Actions]()
        self.queue = collections.deque[tuple[int, pyspiel.State]]()
        self.may_be_too_fine, self._rival_keys = False, set[int]()
        self._read, self._read_rival = key.reader(game), rival and rival.reader(game)
        self._shared: dict[Actions, Actions] = {}
        self._pieces: list[tuple[np.ndarray, ...]] = []
        self._num_moves = self._num_endings = self._num_bytes = 0
        self._is_estimated, self._num_players = False, game.num_players()
        self._peak_before, self.rounding = peak_memory(), Rounding()
        self._start_piece()
        self.initial = game.new_initial_state()  # Its copies may point into it.
        self._note_moves([self.initial.clone()], 0, [0.0] * self._num_players)

    def advance(self) -> None:
        """Expands a few positions. Raises `TooLargeError` beyond the limits."""
        goal = len(self._chances) + _ENDINGS_IN_A_CALL
        while self.queue and len(self._chances) < goal:
            step, state = self.queue.popleft()
            actions = moves.actions_at(state, self._num_players)
            self.actions.append(self._shared.setdefault(actions, actions))
            self._num_moves += moves.num_moves(actions)
            if self._num_moves > (most := MOVES_PER_POSITION * self._limit):
                raise self._too_large(f"over {most:,} joint actions in all")
            self._note_moves(
                moves.all_played(state, actions), step + 1, state.returns()
            )
        if len(self._chances) > _ENDINGS_IN_A_PIECE:
            self._end_piece()
        self._check_size()

    def graph(self) -> Graph:
        """Returns the graph, once the queue is empty."""
        self._end_piece()
        columns, self._pieces = list(zip(*self._pieces, strict=True)), []
        rewards, counts, *arcs = (np.concatenate(columns.pop(0)) for _ in range(5))
        lengths = {each: [len(own) for own in each] for each in self._shared}
        sizes = np.array([lengths[each] for each in self.actions], np.int64)
        sizes = sizes.reshape(-1, self._num_players)
        first_move = 1 + offsets(sizes.clip(1).prod(axis=1))
        return Graph(
            sizes.clip(1), sizes > 0, first_move, rewards, offsets(counts), *arcs
        )

    @property
    def endings_of_a_move(self) -> float:
        """In how many ways chance ends a move on average, once the graph is made."""
        return self._num_endings / (self._num_moves + 1)

    def _note_moves(
        self, children: Iterable[pyspiel.State], step: int, before: list[float]
    ) -> None:
        """Notes each way that each move can end. Nearly all the time is spent here."""
        index, read, chances = self.index, self._read, self._chances
        note_chance, note_target = chances.append, self._targets.append
        note_returns, note_end = self._returns.extend, self._ends.append
        first = len(self._ends)
        for child in children:
            for chance, state, mover in moves.endings(child):
                if mover == TERMINAL:
                    target = _OVER
                elif (known := index.get(key := read(state, mover, step))) is None:
                    target = self._add_position(key, step, state)
                else:
                    target = known
                note_chance(chance)
                note_target(target)
                note_returns(state.returns())
            note_end(len(chances))
        self._before.extend(before)
        self._counts.append(len(self._ends) - first)

    def _add_position(self, key: Any, step: int, state: pyspiel.State) -> int:
        self.index[key] = position = len(self.index)
        self.queue.append((step, state))
        self._num_bytes += _BYTES_PER_POSITION + sys.getsizeof(key[1])
        if self._read_rival and not self.may_be_too_fine:
            self._rival_keys.add(hash(self._read_rival(state, key[0], step)))
            self.may_be_too_fine = len(self._rival_keys) <= position
        return position

    def _start_piece(self) -> None:
        # These have an entry for each ending, for each move, and for each position.
        self._chances, self._targets = array.array("d"), array.array("i")
        self._returns, self._ends = array.array("d"), array.array("q")
        self._before, self._counts = array.array("d"), array.array("q")

    def _end_piece(self) -> None:
        """Turns the endings that were noted into rewards and arcs."""
        count, chances = len(self._ends), np.array(self._chances)
        owners, _ = expand(np.diff(np.array(self._ends, np.int64), prepend=0))
        if len(self._returns) != len(chances) * self._num_players:
            raise GameError(
                "returns() must give one payoff for each player. Correct it."
            )
        returns = moves.checked_returns(
            np.reshape(self._returns, (-1, self._num_players))
        )
        totals = np.bincount(owners, chances, count)
        if not (np.all(chances > 0) and np.all(np.abs(totals - 1) <= 1e-6)):
            raise GameError(
                "This game has chance probabilities that are negative, or that do not "
                "sum to 1. Correct its chance_outcomes()."
            )
        before = np.reshape(self._before, (-1, self._num_players))
        self.rounding.note(returns, before)
        earned = (
            returns - np.repeat(before, np.array(self._counts, int), axis=0)[owners]
        )
        earned[np.abs(earned) <= 1e-14 * np.abs(returns)] = 0.0
        rewards = np.array(
            [np.bincount(owners, chances * own, count) for own in earned.T]
        )
        arcs = _merged_arcs(owners, np.array(self._targets, np.int32), chances, count)
        self._pieces.append((np.ascontiguousarray(rewards.T, np.float64), *arcs))
        self._num_endings += len(chances)
        self._num_bytes += 3 * sum(part.nbytes for part in self._pieces[-1])
        self._start_piece()

    def _check_size(self) -> None:
        if len(self.index) > self._limit:
            raise self._too_large(f"over {self._limit:,} positions")
        # The states in the queue may be of any size, so only the system knows theirs.
        if max(self._num_bytes, peak_memory() - self._peak_before) > memory_limit():
            gigabytes = f"{memory_limit() / 2**30:.1f} GiB"
            raise self._too_large(f"more positions than fit in {gigabytes} of memory")
        endings = self._num_endings * len(self.index) / max(len(self.actions), 1)
        if endings > (most := _ENDINGS_PER_POSITION * max(self._limit, 10**6)):
            raise self._too_large(f"by an estimate over {most:,} outcomes of its moves")
        if len(self.index) > _WORTH_AN_ESTIMATE and not self._is_estimated:
            self._is_estimated = True
            if seems_too_large(self.initial, self._spot_checking(), self._limit):
                raise self._too_large(
                    f"by an estimate far over {self._limit:,} positions"
                )

    def _spot_checking(self) -> KeyReader:
        """Returns a reader that also compares the legal actions of states of one key.

        The other checks wait for the whole graph, which may take many minutes.
        """
        met: dict[Hashable, pyspiel.State] = {}

        def read(state: pyspiel.State, mover: int, step: int) -> Hashable:
            if (twin := met.get(key := self._read(state, mover, step))) is not None:
                one, other = (
                    moves.actions_at(s, self._num_players) for s in (twin, state)
                )
                if one != other:
                    raise other_actions(self.key, twin, state)
            elif len(met) < _STATES_KEPT:
                met[key] = state
            return key

        return read

    def _too_large(self, size: str) -> TooLargeError:
        return TooLargeError(f"With {self.key} it is too large: it has {size}.")


def _merged_arcs(
    owners: np.ndarray, targets: np.ndarray, chances: np.ndarray, num_moves: int
) -> tuple[np.ndarray, ...]:
    """Joins endings into arcs. Returns each move's count of them, and their columns."""
    kept = np.flatnonzero(targets != _OVER)
    codes = owners[kept] << 32 | targets[kept]
    kept, codes = kept[order := np.argsort(codes, kind="stable")], codes[order]
    starts = np.flatnonzero(np.diff(codes, prepend=-1))
    counts = np.bincount(owners[kept[starts]], minlength=num_moves)
    merged = (join.reduceat(chances[kept], starts) for join in (np.add, np.maximum))
    return counts, targets[kept[starts]], *merged
