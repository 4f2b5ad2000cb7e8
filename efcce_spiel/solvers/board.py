"""A board of tasks, from which threads share out iterations inside compiled code.

Each player has three tasks in an iteration. `_OBSERVE` comes first. `_LEARN` and
`_SCORE` wait for it, but not for each other. Tasks write to different memory, so who
runs which changes no bit of the result.

It can't deadlock. The caller takes every task that no helper has, so it waits only for
one that is under way, and a task itself never waits. A helper with no work leaves.

The board is an int64 array. In round r, a task's cell goes from 2r - 2 (open) through
2r - 1 (taken) to 2r (done).
"""

import numpy as np

from efcce_spiel.sequence_form.passes import PAGE
from efcce_spiel.solvers.run import Run
from efcce_spiel.solvers.self_play import IterationSteps, begin_iteration
from efcce_spiel.support.jit import atomics, call, kernel

_OBSERVE, _LEARN, _SCORE = range(_NUM_STAGES := 3)
_SPACING = 16  # Cells lie so far apart that no two share a cache line.
# Two cells come before the tasks. One counts the rounds. The other has the number of
# threads that the caller wants, or 0 between its calls.
_ROUND, _WANTED, _FIRST_TASK = range(0, 3 * _SPACING, _SPACING)
_ABANDONED = _ROUND + 1  # This cell is set when a thread has failed.
_TOUCHED = _WANTED + _SPACING // 2  # This cell says how far `_touch_ahead` has got.

_PAGES_AHEAD = 1024
_POLLS_BEFORE_HELPING = 100  # Until then a thread keeps to the players in its cache.
_POLLS_BEFORE_LEAVING = 2000  # That is about a millisecond, to bridge two calls.


def new_board(run: Run) -> np.ndarray:
    return np.zeros(_FIRST_TASK + _SPACING * _NUM_STAGES * len(run.buffers), np.int64)


def abandon(board: np.ndarray) -> None:
    """Makes every thread leave `work` after its present task."""
    board[_ABANDONED] = 1


@kernel
def work(
    run: Run,
    steps: IterationSteps,
    board: np.ndarray,
    count: int,
    thread: int,
    num_threads: int,
) -> None:
    """On thread 0, runs `count` iterations. On another, helps while there are any."""
    everyone = range(len(run.buffers))
    own, idle, unneeded = range(thread, len(run.buffers), num_threads), 0, 0
    while unneeded < _POLLS_BEFORE_LEAVING and not atomics.load(board, _ABANDONED):
        round_ = atomics.load(board, _ROUND)
        if thread > 0 and atomics.load(board, _WANTED) == 1:
            return  # The caller wants no help.
        player, stage = _take_task(board, round_, own)
        if player >= 0:
            idle = unneeded = 0
        elif idle > _POLLS_BEFORE_HELPING:
            player, stage = _take_task(board, round_, everyone)
        if player >= 0:
            if stage == _OBSERVE:
                played = run.plans[run.tally[0]["iteration"] % 2]
                call(steps.observe, run, player, played)
            else:
                call(steps.score if stage == _SCORE else steps.learn, run, player)
            if stage == _LEARN:
                call(steps.respond, run, player)
            atomics.store(board, _cell(player, stage), 2 * round_)
        elif thread > 0 or not _is_finished(board, round_):
            if thread == 1:
                _touch_ahead(board, run)
            idle += 1
            unneeded += atomics.load(board, _WANTED) == 0
            atomics.give_way()
        else:
            atomics.store(board, _WANTED, num_threads if count > 0 else 0)
            if count == 0:
                return
            begin_iteration(run)
            atomics.store(board, _ROUND, round_ + 1)
            count -= 1


@kernel
def _cell(player: int, stage: int) -> int:
    return _FIRST_TASK + _SPACING * (_NUM_STAGES * player + stage)


@kernel
def _take_task(board: np.ndarray, round_: int, players: range) -> tuple[int, int]:
    """Takes a task of one of `players`. Returns its player and stage, or (-1, -1)."""
    is_open, is_done = 2 * round_ - 2, 2 * round_
    for stage in range(_NUM_STAGES):
        for player in players:
            cell, first = _cell(player, stage), _cell(player, 0)
            if (
                atomics.load(board, cell) == is_open
                and (stage == _OBSERVE or atomics.load(board, first) == is_done)
                and atomics.exchange(board, cell, is_open, is_open + 1)
            ):
                return player, stage
    return -1, -1


@kernel
def _is_finished(board: np.ndarray, round_: int) -> bool:
    for cell in range(_FIRST_TASK, len(board), _SPACING):
        if atomics.load(board, cell) < 2 * round_:
            return False
    return True


@kernel
def _touch_ahead(board: np.ndarray, run: Run) -> None:
    """Maps a page that iterates will soon fill, so that no task waits for that."""
    rows = run.iterates.behaviours
    filled = run.tally[0]["iteration"] * rows.shape[1]
    start = max(board[_TOUCHED], filled)
    if start < min(filled + _PAGES_AHEAD * PAGE, rows.size):
        atomics.exchange(rows, start, 0, 0)  # This is a write that changes nothing.
        board[_TOUCHED] = start + PAGE
