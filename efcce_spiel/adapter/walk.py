"""Walking a game into a `GameTree`, in one process or in many."""

import contextlib
import itertools
import warnings
from collections.abc import Generator, Iterable
from typing import Any, NamedTuple

import joblib
import numpy as np
import pyspiel

from efcce_spiel.adapter import replay, walker
from efcce_spiel.adapter.keys import Roots
from efcce_spiel.adapter.nodes import blaming_openspiel
from efcce_spiel.adapter.size import edges_from, estimate_nodes
from efcce_spiel.adapter.slips import warn_of_slips
from efcce_spiel.adapter.trace import RecallError, trace
from efcce_spiel.adapter.walker import SAMPLING_REMEDY, Record, Task
from efcce_spiel.games import LEAF, MAX_NODES, portable
from efcce_spiel.games.identity import is_built_in
from efcce_spiel.games.tree import GameTree
from efcce_spiel.games.tree_game import TreeGame
from efcce_spiel.games.turns import (
    has_perfect_information,
    has_sampled_chance,
    original_game,
)
from efcce_spiel.support.errors import GameError, warn
from efcce_spiel.support.progress import progress_bar
from efcce_spiel.support.resources import num_workers_for

_WORTH_SPLITTING = 500_000  # Nodes. Below this, starting workers costs more.
_STEPS_BEFORE_WALKING = 200
_NODES_PER_PIECE = 500_000
WHY = (
    "They need a game from a module that they can import, which was not edited after "
    "its import, and whose payoffs don't depend on the order of play."
)


class WalkOptions(NamedTuple):
    """How to walk a game. `SequenceForm` describes them."""

    max_nodes: int = MAX_NODES
    workers: int | None = None
    progress: bool = False


def walk_game(
    game: pyspiel.Game, options: WalkOptions, by_history: bool = False
) -> GameTree:
    """Returns the tree of a turn-based game. See `Roots` for `by_history`."""
    if isinstance(game, TreeGame):
        if len(game.tree.nodes) > options.max_nodes:
            raise walker.too_large("exactly", len(game.tree.nodes), options.max_nodes)
        return game.tree
    if has_sampled_chance(game):
        raise GameError(
            f"{game} has sampled chance: it draws its random events itself and does "
            "not list their probabilities, so it has no tree to walk. Give it the "
            f"chance mode EXPLICIT_STOCHASTIC, or {SAMPLING_REMEDY}."
        )
    roots = Roots(game, by_history)
    with blaming_openspiel(game):
        if not roots.is_native:
            replay.check_playouts(roots, _STEPS_BEFORE_WALKING, read_payoffs=False)
        estimate = estimate_nodes(roots, options.max_nodes)
        if roots.derived or not has_perfect_information(game):
            return _walk(roots, options, estimate)
        with contextlib.suppress(RecallError):
            trace(tree := _walk(roots, options, estimate))
            return tree
        if not is_built_in(game):
            warn(
                "This game's information-state strings forget the past. As it declares "
                "perfect information, players are taken to see the whole history."
            )
        return _walk(Roots(game, by_history=True), options, estimate)


def _walk(roots: Roots, options: WalkOptions, estimate: int) -> GameTree:
    max_nodes, workers, progress = options
    small = workers == -1 and estimate < _WORTH_SPLITTING
    num_workers, tree = 1 if small else num_workers_for(workers), None
    with progress_bar(progress, "Walking", "nodes", estimate) as bar:
        if num_workers > 1:
            try:
                tree = _walk_split(roots, max_nodes, num_workers, estimate, bar)
            except _NotPortable:
                warn(f"Workers can't rebuild this game, so one process walks it. {WHY}")
        if tree is None:
            record = Record(roots.game.num_players())
            steps = walker.walk(roots, [Task((), whole_subtree=True)], record)
            tree = _supervise(roots, record, steps, max_nodes, bar)
            replay.check_tree(roots, tree)
    warn_of_slips(
        roots.game, tree.payoffs, lambda leaf: tree.history(tree.leaves[leaf])
    )
    return tree


def _walk_split(
    roots: Roots, max_nodes: int, num_workers: int, estimate: int, bar: Any
) -> GameTree:
    """Walks consecutive pieces of the tree in workers, and joins them in order."""
    packed = portable.pack(roots.game)
    if packed is None:
        raise _NotPortable
    num_pieces = num_workers * max(2, round(estimate / _NODES_PER_PIECE / num_workers))
    job = joblib.delayed(walker.walk_in_worker)
    pieces = _split(roots, num_pieces)
    jobs = [job(packed, roots.by_history, tasks, max_nodes) for tasks in pieces]
    record = Record(roots.game.num_players())
    with warnings.catch_warnings(), contextlib.closing(_run(jobs, num_workers)) as done:
        steps = (_append(record, piece) for piece in done)
        # joblib warns of the pieces that are dropped when we refuse a game.
        warnings.filterwarnings("ignore", module="joblib")
        tree = _supervise(roots, record, steps, max_nodes, bar)
    if not replay.plays_like(roots, tree):  # They had another game of the same name.
        raise _NotPortable
    return tree


class _NotPortable(Exception):
    """Workers can't rebuild the game."""


def _run(jobs: list[Any], num_workers: int) -> Generator[Any, None, None]:
    try:
        parallel = joblib.Parallel(num_workers, batch_size=1, return_as="generator")
    except ValueError:  # This backend returns its results only all at once.
        parallel = joblib.Parallel(num_workers, batch_size=1)
    yield from parallel(jobs)


def _supervise(
    roots: Roots, record: Record, steps: Iterable[Any], max_nodes: int, bar: Any
) -> GameTree:
    """Runs a walk's steps. Checks on the way spare a bad game the whole walk."""
    next_check = 30_000
    for _ in steps:
        record.check_size(max_nodes)
        bar.total = max(bar.total or 0, len(record.nodes))
        bar.update(len(record.nodes) - bar.n)
        if len(record.nodes) >= next_check:
            trace(_as_tree(roots, record))
            next_check = 8 * len(record.nodes)
    bar.total = len(record.nodes)
    return _as_tree(roots, record)


def _split(roots: Roots, num_pieces: int) -> list[list[Task]]:
    """Cuts the depth-first order into pieces with about as many subtrees each."""
    tasks, frontier = [], [roots.unkeyed()]
    histories: list[tuple[int, ...]] = [()]
    while 0 < len(frontier) < 16 * num_pieces and len(histories[0]) < 64:
        tasks += [Task(history, whole_subtree=False) for history in histories]
        edges = edges_from(frontier)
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
    ids = map(record.infoset, piece.players, piece.keys, piece.all_branches)
    renumbered = np.array([*ids, LEAF], np.int32)  # Index LEAF is the last.
    record.nodes.frombytes(renumbered[np.asarray(piece.nodes)].tobytes())
    record.payoffs.extend(piece.payoffs)
    return record


def _as_tree(roots: Roots, record: Record) -> GameTree:
    """Returns a view of the record, which can't grow while the tree is alive."""
    game, nodes = roots.game, np.frombuffer(record.nodes, np.int32)
    shape = int(np.count_nonzero(nodes == LEAF)), game.num_players()
    all_branches, chain = record.all_branches, itertools.chain.from_iterable
    return GameTree(
        name=str(original_game(game)),
        player_names=[f"Player {player}" for player in range(game.num_players())],
        nodes=nodes,
        payoffs=np.frombuffer(record.payoffs).reshape(shape),
        players=np.array(record.players, np.int32),
        keys=record.keys,
        first_branch=np.cumsum(
            [0, *(len(m.actions) for m in all_branches)], dtype=np.int64
        ),
        actions=np.fromiter(chain(m.actions for m in all_branches), np.int64),
        probabilities=np.fromiter(
            chain(m.probabilities for m in all_branches), np.float64
        ),
        action_names=list(chain(m.names for m in all_branches)),
        derived=roots.derived,
    )
