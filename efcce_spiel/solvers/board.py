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
_SPACING = 16  # Entries from one cell to the next, so that none share a cache line.
# The cells before the tasks: the round; how many threads the caller wants, or 0 between
# calls; whether a helper is away to fetch memory, and how much it has fetched.
_ROUND, _WANTED, _AWAY, _FETCHED, _FIRST_TASK = range(0, 5 * _SPACING, _SPACING)
_ABANDONED = _ROUND + 1  # Whether a thread has failed. It is read with the round.

_POLLS_BEFORE_HELPING = 100  # Until then a thread keeps to the players in its cache.
_POLLS_BEFORE_LEAVING = 2000  # About a millisecond, which bridges calls from Python.
_HUGE_PAGE = 512 * PAGE


def shared(
    run: Run, steps: IterationSteps
) -> tuple[Run, IterationSteps, np.ndarray, np.ndarray]:
    """Returns the first arguments of `work` for all threads, with a new board."""
    board = np.zeros(_FIRST_TASK + _SPACING * _NUM_STAGES * len(run.buffers), np.int64)
    return run, steps, board, run.iterates.behaviours.reshape(-1).view(np.int64)


def abandon(board: np.ndarray) -> None:
    """Makes every thread leave `work` after its present task."""
    board[_ABANDONED] = 1


@kernel
def work(
    run: Run,
    steps: IterationSteps,
    board: np.ndarray,
    memory: np.ndarray,
    count: int,
    thread: int,
    num_threads: int,
) -> None:
    """On thread 0, runs `count` iterations. On another, helps while there are any.

    `memory` is a flat int64 view of the iterates.
    """
    everyone = range(len(run.buffers))
    own, idle, unneeded = range(thread, len(run.buffers), num_threads), 0, 0
    while unneeded < _POLLS_BEFORE_LEAVING and not atomics.load(board, _ABANDONED):
        round_ = atomics.load(board, _ROUND)
        if thread > 0 and atomics.load(board, _WANTED) == 1:
            return  # The caller wants no help.
        player, stage = _take_task(board, round_, own)
        if player >= 0:
            idle = unneeded = 0
        elif idle > _POLLS_BEFORE_HELPING or atomics.load(board, _AWAY):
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
                _fetch(board, memory, run.tally[0]["iteration"] * len(run.utility))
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
def _fetch(board: np.ndarray, memory: np.ndarray, in_use: int) -> None:
    """Touches the pages that iterates will soon fill, and changes nothing in them.

    The first write to a page can take longer than the iteration that makes it. This
    way one thread waits for that, and the others go on.
    """
    start = max(board[_FETCHED], in_use)
    if start < min(in_use + 2 * _HUGE_PAGE, len(memory)):
        atomics.store(board, _AWAY, 1)
        board[_FETCHED] = stop = min(start + _HUGE_PAGE, len(memory))
        for entry in range(start, stop, PAGE):
            atomics.exchange(memory, entry, 0, 0)
        atomics.store(board, _AWAY, 0)
