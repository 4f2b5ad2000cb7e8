"""From a user's rewards and transitions to a model, with all the checks on the way."""

import contextlib
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyspiel
import scipy  # Its submodules load on first use.

from efcce_spiel.adapter.nodes import MAX_PAYOFF
from efcce_spiel.markov.array_game import ArrayGame, position_of
from efcce_spiel.markov.graph import FOREVER, Graph, Layers, Links
from efcce_spiel.markov.keys import Key
from efcce_spiel.markov.model import MarkovModel
from efcce_spiel.sequence_form.treeplex import expand, offsets
from efcce_spiel.support.archive import checked_array
from efcce_spiel.support.arrays import real_array
from efcce_spiel.support.errors import GameError, check_count

MAX_HORIZON = 5_000_000
_NOTHING_LEFT = 1e-16  # Without a horizon, play is cut off where it is this unlikely.
_NEARLY_ONE = 1e-6  # A sum may pass 1 by this much, and float32s may lack as much.
_ROUNDING = 1e-12  # A row of float64s that lacks no more of 1 never ends the game.
_SHAPES = (
    "rewards[s] must have the shape (players, actions of player 0, actions of player "
    "1, ...), and transitions[s] the shape (actions of player 0, ..., states)."
)


def model_of_arrays(
    rewards: Any, transitions: Any, discount: float, horizon: int | None, start: Any
) -> MarkovModel:
    if not isinstance(discount, numbers.Real) or not 0 <= float(discount) <= 1:
        raise GameError(f"discount must be a number from 0 to 1, not {discount!r}.")
    horizon = None if horizon is None else check_count("horizon", horizon, 1)
    if (horizon or 0) > MAX_HORIZON:
        raise GameError(f"horizon must be at most {MAX_HORIZON:,}. Give a shorter one.")
    payoffs, rows = _by_state("rewards", rewards), _by_state("transitions", transitions)
    if len(payoffs) != len(rows):
        raise GameError(
            f"There are rewards for {len(payoffs)} states, and transitions for "
            f"{len(rows)}. Give both for each state."
        )
    payoffs = [_rewards_at(state, each) for state, each in enumerate(payoffs)]
    if len(players := {len(each) for each in payoffs}) > 1:
        raise GameError(
            f"The states' rewards are for {sorted(players)} players. {_SHAPES}"
        )
    sizes = np.array([each.shape[1:] for each in payoffs], np.int64)
    first_move = 1 + offsets(sizes.prod(axis=1))
    flat = [np.zeros((len(payoffs[0]), 1)), *(p.reshape(len(p), -1) for p in payoffs)]
    matrix = _transition_matrix(rows, sizes, first_move, _start(start, len(rows)))
    matrix.data[matrix.indptr[1] :] *= discount
    matrix.eliminate_zeros()
    arcs = matrix.indptr, matrix.indices, matrix.data
    return _model(sizes, np.concatenate(flat, axis=1).T, *arcs, horizon)


def _model(
    sizes: np.ndarray,
    rewards: np.ndarray,
    first_arc: np.ndarray,
    targets: np.ndarray,
    chances: np.ndarray,
    horizon: int | None,
) -> MarkovModel:
    moves = np.ones(sizes.shape, bool), 1 + offsets(sizes.prod(axis=1))
    arcs = first_arc.astype(np.int64), targets.astype(np.int32), chances, chances
    graph = Graph(sizes, *moves, np.ascontiguousarray(rewards), *arcs)
    links = Links(graph)
    longest = int(links.lifetimes[links.starts].max())
    if horizon is None and longest >= FOREVER:
        horizon = _horizon_of(graph, links)
    return model_of_game(ArrayGame(graph, min(horizon or longest, longest)))


def model_of_game(game: ArrayGame) -> MarkovModel:
    simultaneous, sizes = int(pyspiel.PlayerId.SIMULTANEOUS), game.graph.sizes.tolist()
    index: Any = {(simultaneous, state): state for state in range(len(sizes))}
    shapes = {s: tuple(tuple(range(n)) for n in s) for s in set(map(tuple, sizes))}
    actions = [shapes[tuple(shape)] for shape in sizes]
    model = MarkovModel(game, Key(position_of), index, actions, game.graph)
    model.layers = Layers(model.links, game.horizon)
    return model


def array_members(game: ArrayGame) -> dict[str, Any]:
    """Returns all that `read_arrays` needs."""
    fields = "sizes", "rewards", "first_arc", "targets", "chances"
    members = {f"markov/{field}": getattr(game.graph, field) for field in fields}
    return members | {"markov/horizon": game.horizon}


def read_arrays(members: Mapping[str, Any]) -> MarkovModel:
    """Rebuilds a game, and raises `ValueError` unless its members fit together."""
    sizes = checked_array(members["markov/sizes"], np.int64, (None, None))
    if not sizes.size or sizes.min() < 1:
        raise ValueError("its game has a state without actions")
    count = 1 + int(sizes.prod(axis=1, dtype=float).sum())
    rewards = checked_array(
        members["markov/rewards"], np.float64, (count, sizes.shape[1])
    )
    first_arc = checked_array(members["markov/first_arc"], np.int64, (count + 1,))
    targets = checked_array(members["markov/targets"], np.int64, (first_arc[-1],))
    chances = checked_array(members["markov/chances"], np.float64, targets.shape)
    matrix = scipy.sparse.csr_array((chances, targets, first_arc), (count, len(sizes)))
    matrix.check_format(full_check=True)
    totals, horizon = (
        matrix.sum(axis=1),
        check_count("horizon", members["markov/horizon"], 1),
    )
    is_sound = matrix.has_canonical_format and horizon <= MAX_HORIZON
    if (
        not is_sound
        or chances.min() <= 0
        or totals.max() > 1 + 1e-9
        or totals[0] < 1 - 1e-9
    ):
        raise ValueError("its game's transitions are no probabilities")
    return _model(sizes, rewards, first_arc, targets, chances, horizon)


def _by_state(name: str, given: Any) -> Sequence[Any]:
    if isinstance(given, Mapping) and set(given) == set(range(len(given))):
        given = [given[state] for state in range(len(given))]
    is_listed = isinstance(given, list | tuple) or np.ndim(given) > 0
    if scipy.sparse.issparse(given) or not is_listed or not len(given):
        raise GameError(
            f"{name} must be a list with an array for each state. {_SHAPES}"
        )
    return given


def _real(name: str, given: Any) -> np.ndarray:
    return real_array(f"{name} is", given, _SHAPES)


def _rewards_at(state: int, given: Any) -> np.ndarray:
    array = _real(f"rewards[{state}]", given)
    if array.ndim < 2 or len(array) != array.ndim - 1 or not array.size:
        raise GameError(f"rewards[{state}] has the shape {array.shape}. {_SHAPES}")
    if not np.abs(array).max() < MAX_PAYOFF:
        raise GameError(
            f"rewards[{state}] has an entry that is not finite, or is over "
            f"{MAX_PAYOFF:g} in size. Correct it."
        )
    return array


def _start(start: Any, count: int) -> np.ndarray:
    """Returns the probability of each state at step 0."""
    if isinstance(start, numbers.Integral) and 0 <= int(start) < count:
        return (np.arange(count) == start).astype(float)
    odds = np.zeros(0)
    with contextlib.suppress(GameError):
        odds = _real("start", start)
    if (
        odds.shape != (count,)
        or odds.min() < 0
        or not abs(odds.sum() - 1) <= _NEARLY_ONE
    ):
        raise GameError(
            f"start must be a state from 0 to {count - 1}, or {count} probabilities "
            "that sum to 1."
        )
    return odds


def _arcs_at(
    name: str, given: Any, shape: list[int], count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns the number of arcs of each move of a state, their targets and chances."""
    height, is_sparse = math.prod(shape), scipy.sparse.issparse(given)
    rows = given.tocsr() if is_sparse else _real(name, given)
    wanted = (height, count) if is_sparse else (*shape, count)
    if rows.shape != wanted:
        raise GameError(f"{name} has the shape {rows.shape}, not {wanted}. {_SHAPES}")
    if isinstance(rows, np.ndarray):
        moves, targets = np.nonzero(rows := rows.reshape(height, count))
        return np.bincount(moves, minlength=height), targets, rows[moves, targets]
    return np.diff(rows.indptr), rows.indices, _real(name, rows.data)


def _transition_matrix(
    rows: Sequence[Any], sizes: np.ndarray, first_move: np.ndarray, start: np.ndarray
) -> "scipy.sparse.csr_array":
    """Returns (moves, states), with the start for its first row."""
    count, starts = len(rows), np.flatnonzero(start)
    parts = [(np.array([len(starts)]), starts, start[starts])]
    for state, (given, shape) in enumerate(zip(rows, sizes.tolist(), strict=True)):
        parts.append(_arcs_at(f"transitions[{state}]", given, shape, count))
    counts, targets, chances = map(np.concatenate, zip(*parts, strict=True))
    matrix = scipy.sparse.csr_array(
        (chances, targets, offsets(counts)), (len(counts), count)
    )
    matrix.sum_duplicates()
    owners, _ = expand(np.diff(matrix.indptr))
    totals = np.bincount(owners, matrix.data, len(counts))
    is_wrong = ~(totals <= 1 + _NEARLY_ONE)
    is_wrong[owners[matrix.data < 0]] = True
    for move in np.flatnonzero(is_wrong)[:1]:
        state = int(first_move.searchsorted(move, "right")) - 1
        joint = np.unravel_index(move - first_move[state], sizes[state])
        raise GameError(
            f"transitions[{state}] has a row, for the actions {list(map(int, joint))}, "
            f"that sums to {totals[move]:g} or has a negative entry. Each row must "
            "hold probabilities that sum to at most 1."
        )
    is_single = [getattr(given, "dtype", None) == np.float32 for given in rows]
    is_rough = np.repeat([True, *is_single], np.diff(first_move, prepend=0))
    is_full = totals >= 1 - np.where(is_rough, _NEARLY_ONE, _ROUNDING)
    matrix.data /= np.where(is_full, totals, 1.0)[owners]
    return matrix


def _horizon_of(graph: Graph, links: Links) -> int:
    """Returns a step that no play passes with a probability over `_NOTHING_LEFT`.

    If no play lasts k steps with a probability over q, none lasts n k with over q ** n.
    """
    is_reached = np.zeros(len(graph.sizes), bool)
    distances = scipy.sparse.csgraph.dijkstra(
        links.successors, indices=links.starts, unweighted=True, min_only=True
    )
    is_reached[np.isfinite(distances)] = True
    arcs = graph.chances, graph.targets, graph.first_arc
    matrix = scipy.sparse.csr_array(arcs, (len(graph.rewards), len(graph.sizes)))
    lasting, sure = is_reached.astype(float), is_reached
    for steps in range(1, MAX_HORIZON):
        lasting = (
            np.maximum.reduceat(matrix @ lasting, graph.first_move[:-1]) * is_reached
        )
        before, sure, most = sure, lasting > 1 - _ROUNDING, lasting.max()
        if sure.any() and np.array_equal(before, sure):
            raise GameError(
                f"Some play of this game never ends: it can stay around state "
                f"{sure.argmax()} for ever. Give a discount below 1, or a horizon."
            )
        # More steps give a closer bound, until play is likely to have ended.
        if not sure.any() and (most < 0.5 or steps > 1000):
            rounds = math.log(_NOTHING_LEFT) / math.log(max(most, _NOTHING_LEFT))
            if (horizon := steps * math.ceil(rounds)) <= MAX_HORIZON:
                return horizon
            break
    raise GameError(
        f"Play in this game can last over {MAX_HORIZON:,} steps. Give a lower "
        "discount, or a horizon."
    )
