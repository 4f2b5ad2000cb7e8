"""Walking a game into a `GameTree`, in one process or in many."""

import contextlib
import itertools
import warnings
from collections.abc import Iterable
from typing import Any

import joblib
import numpy as np
import pyspiel

from efcce_spiel.adapter import walker
from efcce_spiel.adapter.keys import derives_infosets
from efcce_spiel.adapter.size import estimate_nodes
from efcce_spiel.adapter.states import plays_like
from efcce_spiel.adapter.trace import trace
from efcce_spiel.adapter.walker import Record, Task
from efcce_spiel.games import LEAF, portable
from efcce_spiel.games.loading import original_game
from efcce_spiel.games.tree import GameTree
from efcce_spiel.games.tree_game import TreeGame
from efcce_spiel.support.errors import GameError
from efcce_spiel.support.progress import progress_bar

_WORTH_SPLITTING = 500_000  # Nodes. Below this, starting workers costs more.
# What OpenSpiel raises for a faulty game, or one that lacks a method.
_GAME_FAULTS = (
    pyspiel.SpielError,
    UnicodeDecodeError,
    AttributeError,
    NotImplementedError,
)
_NODES_PER_PIECE = 500_000


def walk_game(
    game: pyspiel.Game, max_nodes: int, workers: int | None, progress: bool
) -> GameTree:
    """Returns the tree of a turn-based game. See `SequenceForm` for the arguments."""
    if isinstance(game, TreeGame):
        if len(game.tree.nodes) > max_nodes:
            raise walker.too_large("exactly", len(game.tree.nodes), max_nodes)
        return game.tree
    try:
        estimate = estimate_nodes(game, max_nodes)
        small = workers == -1 and estimate < _WORTH_SPLITTING
        num_workers = 1 if small else joblib.effective_n_jobs(workers)
        with progress_bar(progress, "Walking", "nodes", estimate) as bar:
            if num_workers > 1:
                with contextlib.suppress(_NotPortable):
                    return _walk_split(game, max_nodes, num_workers, estimate, bar)
                warnings.warn(
                    "Workers can't rebuild this game, so one process walks it. Define "
                    "it in a module that they can import.",
                    stacklevel=3,
                )
            record = Record(game.num_players())
            steps = walker.walk(game, [Task((), whole_subtree=True)], record)
            return _supervise(game, record, steps, max_nodes, bar)
    except _GAME_FAULTS as error:
        raise GameError(
            f"OpenSpiel failed while playing {game}: {' '.join(str(error).split())}. "
            "Correct the game, or try other parameters."
        ) from error


def _walk_split(
    game: pyspiel.Game, max_nodes: int, num_workers: int, estimate: int, bar: Any
) -> GameTree:
    """Walks consecutive pieces of the tree in workers, and joins them in order."""
    packed = portable.pack(game)
    if packed is None:
        raise _NotPortable
    num_pieces = num_workers * max(2, round(estimate / _NODES_PER_PIECE / num_workers))
    jobs = [
        joblib.delayed(walker.walk_in_worker)(packed, tasks, max_nodes)
        for tasks in _split(game, num_pieces)
    ]
    record = Record(game.num_players())
    steps = (_append(record, piece) for piece in _run(jobs, num_workers))
    with warnings.catch_warnings(), contextlib.closing(steps):
        # joblib warns of the pieces that are dropped when we refuse a game.
        warnings.filterwarnings("ignore", module="joblib")
        tree = _supervise(game, record, steps, max_nodes, bar)
    if not plays_like(game, tree):  # The workers had another game of the same name.
        raise _NotPortable
    return tree


class _NotPortable(Exception):
    """Workers can't rebuild the game."""


def _run(jobs: list[Any], num_workers: int) -> Iterable[Record | None]:
    try:
        parallel = joblib.Parallel(num_workers, batch_size=1, return_as="generator")
    except ValueError:  # This backend returns its results only all at once.
        parallel = joblib.Parallel(num_workers, batch_size=1)
    return parallel(jobs)


def _supervise(
    game: pyspiel.Game, record: Record, steps: Iterable[Any], max_nodes: int, bar: Any
) -> GameTree:
    """Runs a walk's steps. Checks on the way spare a bad game the whole walk."""
    next_check = 30_000
    for _ in steps:
        record.check_size(max_nodes)
        bar.total = max(bar.total or 0, len(record.nodes))
        bar.update(len(record.nodes) - bar.n)
        if len(record.nodes) >= next_check:
            trace(_as_tree(game, record))
            next_check = 8 * len(record.nodes)
    bar.total = len(record.nodes)
    return _as_tree(game, record)


def _split(game: pyspiel.Game, num_pieces: int) -> list[list[Task]]:
    """Cuts the depth-first order into pieces with about as many subtrees each."""
    tasks, frontier = [], [game.new_initial_state()]
    histories: list[tuple[int, ...]] = [()]
    while 0 < len(frontier) < 16 * num_pieces and len(histories[0]) < 64:
        tasks += [Task(history, whole_subtree=False) for history in histories]
        edges = [
            (i, a) for i, state in enumerate(frontier) for a in walker.moves(state)
        ]
        frontier = [frontier[i].child(action) for i, action in edges]
        histories = [(*histories[i], action) for i, action in edges]
    tasks += [Task(history, whole_subtree=True) for history in histories]
    tasks.sort()  # Depth-first order is the order of the histories.
    cuts = [len(tasks) * i // num_pieces for i in range(num_pieces + 1)]
    return [tasks[a:b] for a, b in itertools.pairwise(cuts) if a < b]


def _append(record: Record, piece: Record | None) -> Record:
    """Adds a worker's piece, with its infosets renumbered."""
    if piece is None:
        raise _NotPortable
    ids = map(record.infoset, piece.players, piece.keys, piece.menus)
    renumbered = np.array([*ids, LEAF], np.int32)  # Index LEAF is the last.
    record.nodes.frombytes(renumbered[np.asarray(piece.nodes)].tobytes())
    record.payoffs.extend(piece.payoffs)
    return record


def _as_tree(game: pyspiel.Game, record: Record) -> GameTree:
    """Returns a view of the record, which can't grow while the tree is alive."""
    nodes = np.frombuffer(record.nodes, np.int32)
    shape = int(np.count_nonzero(nodes == LEAF)), game.num_players()
    if len(record.payoffs) != shape[0] * shape[1]:
        raise GameError(
            f"The game's returns() does not give one payoff for each of its "
            f"{shape[1]} players. Correct the game."
        )
    menus, chain = record.menus, itertools.chain.from_iterable
    return GameTree(
        name=str(original_game(game)),
        player_names=[f"Player {player}" for player in range(game.num_players())],
        nodes=nodes,
        payoffs=np.frombuffer(record.payoffs).reshape(shape),
        players=np.array(record.players, np.int32),
        keys=record.keys,
        first_branch=np.cumsum([0, *(len(m.actions) for m in menus)], dtype=np.int64),
        actions=np.fromiter(chain(m.actions for m in menus), np.int64),
        probabilities=np.fromiter(chain(m.probabilities for m in menus), np.float64),
        action_names=list(chain(m.names for m in menus)),
        derived=derives_infosets(game),
    )
