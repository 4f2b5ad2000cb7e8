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
from efcce_spiel.adapter.handle import GameHandle
from efcce_spiel.adapter.keys import KeyedGame
from efcce_spiel.adapter.mistakes import warn_of_mistakes
from efcce_spiel.adapter.nodes import blaming_openspiel
from efcce_spiel.adapter.size import edges_from, estimate_nodes
from efcce_spiel.adapter.trace import RecallError, trace
from efcce_spiel.adapter.walker import SAMPLING_REMEDY, Piece, Record, Task
from efcce_spiel.games import LEAF, MAX_NODES
from efcce_spiel.games.conversion import (
    has_perfect_information,
    has_sampled_chance,
    original_game,
)
from efcce_spiel.games.tree import GameTree
from efcce_spiel.games.tree_game import TreeGame, player_names_of
from efcce_spiel.support.errors import GameError
from efcce_spiel.support.progress import progress_bar, say

_WORTH_SPLITTING = 500_000  # With fewer nodes, starting workers costs too much.
_SLOW_IN_PYTHON = 500_000  # So many nodes of a Python game can take a minute.
_STEPS_BEFORE_WALKING = 200
_NODES_PER_PIECE = 500_000


class WalkOptions(NamedTuple):
    """How to walk a game. `SequenceForm` describes them."""

    max_nodes: int = MAX_NODES
    workers: int | None = None
    progress: bool = False


class SampledChanceError(GameError):
    """The game has no tree to walk."""


def walk_game(handle: GameHandle, options: WalkOptions) -> GameTree:
    """Returns a game's tree. `GameHandle.of_tree` says how it came to see the game.

    Chance's outcomes of probability 0 are walked too. If the walk then fails, or the
    tree is too large, it is made again without any of them.
    """
    _check_chance(game := handle.game)
    try:
        with blaming_openspiel(game):
            tree = _checked_walk(handle, options)
        if handle.met_impossible:
            trace(tree)
        return tree
    except GameError:
        if handle.possible_only or not handle.met_impossible:
            raise
    return walk_game(GameHandle(game, handle.by_history, possible_only=True), options)


def walk_seconds(handle: GameHandle, max_nodes: int) -> float:
    """Estimates how long one process walks a game, or refuses it as a walk would."""
    _check_chance(handle.game)
    if isinstance(handle.game, TreeGame):
        return 0.0
    with blaming_openspiel(handle.game):
        return estimate_nodes(handle, max_nodes) * walker.seconds_per_node(handle)


def _check_chance(game: pyspiel.Game) -> None:
    if has_sampled_chance(game):
        raise SampledChanceError(
            f"{game} has sampled chance: it draws its random events itself and does "
            "not list their probabilities, so it has no tree to walk. Give it the "
            f"chance mode EXPLICIT_STOCHASTIC, or {SAMPLING_REMEDY}."
        )


def _checked_walk(handle: GameHandle, options: WalkOptions) -> GameTree:
    if isinstance(handle.game, TreeGame):
        tree = handle.game.tree
        handle.met_impossible = not tree.probabilities.all()
        if not (handle.possible_only and handle.met_impossible):
            if len(tree.nodes) > options.max_nodes:
                raise walker.too_large("exactly", len(tree.nodes), options.max_nodes)
            return tree
    if not handle.is_native:
        replay.check_playouts(handle, _STEPS_BEFORE_WALKING, read_payoffs=False)
    estimate = estimate_nodes(handle, options.max_nodes)
    is_slow = estimate > _SLOW_IN_PYTHON and not handle.is_native
    if is_slow and has_perfect_information(handle.game):
        say(
            f"efcce_spiel: walking about {estimate:.0e} nodes in Python. If this game "
            "has few positions, MarkovGame(game) or --method=markov is far quicker."
        )
    if not handle.may_switch_keys:
        return _walk(handle, options, estimate)
    with contextlib.suppress(RecallError):
        trace(tree := _walk(handle, options, estimate))
        return tree
    by_history = handle.with_history()
    try:
        return _walk(by_history, options, estimate)
    finally:
        handle.met_impossible |= by_history.met_impossible


def _walk(keyed: GameHandle, options: WalkOptions, estimate: int) -> GameTree:
    max_nodes, workers, progress = options
    small = workers == -1 and estimate < _WORTH_SPLITTING
    num_workers, tree = 1 if small else joblib.effective_n_jobs(workers), None
    with progress_bar(progress, "Walking", "nodes", estimate) as bar:
        if num_workers > 1:
            try:
                tree = _walk_split(keyed, max_nodes, num_workers, estimate, bar)
            except _NotPortable:
                keyed.warn_of_one_process("walks")
        if tree is None:
            record = Record(keyed.game.num_players())
            steps = walker.walk(keyed, [Task((), whole_subtree=True)], record)
            tree = _supervise(keyed, record, steps, max_nodes, bar)
            replay.check_tree(keyed, tree)
    warn_of_mistakes(
        keyed.game, tree.payoffs, lambda leaf: tree.history(tree.leaves[leaf])
    )
    return tree


def _walk_split(
    keyed: GameHandle, max_nodes: int, num_workers: int, estimate: int, bar: Any
) -> GameTree:
    """Walks consecutive pieces of the tree in workers, and joins them in order."""
    if (packed := keyed.pack()) is None:
        raise _NotPortable
    num_pieces = num_workers * max(2, round(estimate / _NODES_PER_PIECE / num_workers))
    job = joblib.delayed(walker.walk_in_worker)
    pieces = _split(keyed, num_pieces)
    jobs = [job(packed, tasks, max_nodes) for tasks in pieces]
    record = Record(keyed.game.num_players())
    with warnings.catch_warnings(), contextlib.closing(_run(jobs, num_workers)) as done:
        steps = (_append(keyed, record, piece) for piece in done)
        # joblib warns of the pieces that are dropped when we refuse a game.
        warnings.filterwarnings("ignore", module="joblib")
        tree = _supervise(keyed, record, steps, max_nodes, bar)
    if not replay.plays_like(keyed, tree):  # The workers' game was another.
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
    keyed: KeyedGame, record: Record, steps: Iterable[Any], max_nodes: int, bar: Any
) -> GameTree:
    """Runs a walk's steps. Checks on the way spare a bad game the whole walk."""
    next_check = 30_000
    for _ in steps:
        record.check_size(max_nodes)
        bar.total = max(bar.total or 0, len(record.nodes))
        bar.update(len(record.nodes) - bar.n)
        if len(record.nodes) >= next_check:
            trace(_as_tree(keyed, record))
            next_check = 8 * len(record.nodes)
    bar.total = len(record.nodes)
    return _as_tree(keyed, record)


def _split(keyed: KeyedGame, num_pieces: int) -> list[list[Task]]:
    """Cuts the depth-first order into pieces with about as many subtrees each."""
    initial = keyed.unkeyed()  # It must outlive its copies, which may point into it.
    tasks, frontier = [], [initial]
    histories: list[tuple[int, ...]] = [()]
    while 0 < len(frontier) < 16 * num_pieces and len(histories[0]) < 64:
        tasks += [Task(history, whole_subtree=False) for history in histories]
        edges = edges_from(keyed, frontier)
        frontier = [frontier[i].child(action) for i, action in edges]
        histories = [(*histories[i], action) for i, action in edges]
    tasks += [Task(history, whole_subtree=True) for history in histories]
    tasks.sort()  # Depth-first order is the order of the histories.
    cuts = [len(tasks) * i // num_pieces for i in range(num_pieces + 1)]
    return [tasks[a:b] for a, b in itertools.pairwise(cuts) if a < b]


def _append(keyed: KeyedGame, record: Record, piece: Piece | None) -> Record:
    """Adds a worker's piece, with its infosets renumbered."""
    if piece is None:
        raise _NotPortable
    keyed.met_impossible |= piece.met_impossible
    if isinstance(part := piece.outcome, GameError):
        raise part
    ids = map(record.infoset, part.players, part.keys, part.all_branches)
    renumbered = np.array([*ids, LEAF], np.int32)  # Index LEAF is the last.
    record.nodes.frombytes(renumbered[np.asarray(part.nodes)].tobytes())
    record.payoffs.extend(part.payoffs)
    return record


def _as_tree(keyed: KeyedGame, record: Record) -> GameTree:
    """Returns a view of the record, which can't grow while the tree is alive."""
    game, nodes = keyed.game, np.frombuffer(record.nodes, np.int32)
    shape = int(np.count_nonzero(nodes == LEAF)), game.num_players()
    all_branches, chain = record.all_branches, itertools.chain.from_iterable
    return GameTree(
        name=str(original_game(game)),
        player_names=player_names_of(game),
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
        derived=keyed.derived,
    )
