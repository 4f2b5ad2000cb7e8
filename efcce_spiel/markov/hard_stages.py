"""The stages that the compiled simplex method leaves unsolved.

A large stage goes to HiGHS, which can be stopped. A small one was defeated by rounding,
as when a move is forbidden by a penalty of 1e12. It is solved in exact arithmetic.
"""

import fractions
import itertools
from typing import NamedTuple

import numpy as np
import scipy  # Its submodules load on first use.

from efcce_spiel.markov.stage import EQUALITY
from efcce_spiel.support import clock, highs
from efcce_spiel.support.errors import GameError
from efcce_spiel.support.resources import require_memory

_MOST_EXACT_ENTRIES = 20_000
_BYTES_PER_ENTRY = 200
_FEASIBLE = 1e-10  # HiGHS may leave a gain of this share of a typical payoff.
_JITTER = 2**20  # The objective is multiplied by this, and then its ties are broken.


class Stage(NamedTuple):
    """What `stage.update_advice` finds in its scratch.

    Attributes:
      payoffs: (3, players, actions of player 0, ...) `obeying`, `unseen` and `seen`.
      weights: (players,)
      is_informed: Whether a correlated equilibrium is wanted, and not a coarse one.
    """

    payoffs: np.ndarray
    weights: np.ndarray
    is_informed: bool


class _StageProgram(NamedTuple):
    """Maximise `objective` over a distribution and one more variable, all at least 0.

    That variable is how far the lowest payoff is below player 0's.

    Attributes:
      objective: (moves + 1,)
      entries, rows, columns: A sparse matrix. Each of its rows must be at most 0.
    """

    objective: np.ndarray
    entries: np.ndarray
    rows: np.ndarray
    columns: np.ndarray


def best_equilibrium(stage: Stage, advice: np.ndarray, deadline: float) -> np.ndarray:
    """Returns new advice (moves,), or the given one if no better is found.

    The given `advice` is all 0 if there is none yet.
    """
    payoffs, weights, is_informed = stage
    sizes, moves = np.array(payoffs.shape[2:]), len(advice)
    size = _BYTES_PER_ENTRY * int(sizes.sum()) * moves
    require_memory(size, "One stage of this game")
    if (sizes ** (1 + is_informed)).sum() * moves <= _MOST_EXACT_ENTRIES:
        return _exactly(_program(_as_integers(payoffs), weights, is_informed), deadline)
    own = payoffs[0]
    typical = np.median(np.abs(own - np.median(own))) or np.ptp(own) or 1.0
    program = _program(payoffs / typical, weights, is_informed)
    found = [each for each in (_by_highs(program, deadline), advice) if each.any()]
    if not found:
        raise GameError(
            f"A stage of {moves:,} joint actions could not be solved. Make the game's "
            "payoffs more alike in size, or give the players fewer actions."
        )
    gains = _matrix(program)[: 1 - len(sizes) or None, :-1]
    return min(found, key=lambda each: max((gains @ each).max(), _FEASIBLE))


def _program(
    payoffs: np.ndarray, weights: np.ndarray, is_informed: bool
) -> _StageProgram:
    flat = payoffs[0].reshape(len(weights), -1)
    moves, parts, count = np.arange(flat.shape[1]), [], 0
    for player, (own, unseen, seen) in enumerate(zip(*payoffs, strict=True)):
        given = np.indices(own.shape)[player]
        advised = given.ravel() * is_informed
        for action in range(own.shape[player]):
            earned = np.where(given == action, unseen, seen.take([action], player))
            parts.append(((earned - own).ravel(), count + advised, moves))
            count += advised.max() + 1
    for other in flat[1:]:
        lead = np.append(flat[0] - other, -1)
        parts.append((lead, np.full(len(lead), count), np.arange(len(lead))))
        count += 1
    whole = [round(weight / EQUALITY) for weight in weights.tolist()]
    objective = np.append(np.array(whole, flat.dtype) @ flat + flat[0], -1)
    return _StageProgram(objective, *map(np.concatenate, zip(*parts, strict=True)))


def _matrix(program: _StageProgram) -> "scipy.sparse.csr_array":
    shape = program.rows.max() + 1, len(program.objective)
    return scipy.sparse.csr_array((program.entries, program[2:]), shape)


def _by_highs(program: _StageProgram, deadline: float) -> np.ndarray:
    """Returns the advice, or all 0 if HiGHS fails."""
    matrix, moves = _matrix(program), len(program.objective) - 1
    problem = {
        "c": -EQUALITY * program.objective,
        "A_ub": matrix,
        "b_ub": np.zeros(matrix.shape[0]),
        "A_eq": [np.append(np.ones(moves), 0)],
        "b_eq": [1.0],
    }
    options, linprog = (
        {"primal_feasibility_tolerance": _FEASIBLE},
        scipy.optimize.linprog,
    )
    result = highs.solve_within(deadline, linprog, problem, options, matrix.nnz)
    if result is None or result.status != 0:
        clock.check(deadline)
        return np.zeros(moves)
    advice = result.x[:-1].clip(0)
    return advice / advice.sum()


def _as_integers(payoffs: np.ndarray) -> np.ndarray:
    """Multiplies all by the power of 2 that makes them whole numbers."""
    ratios = list(map(fractions.Fraction, payoffs.ravel().tolist()))
    factor = max(ratio.denominator for ratio in ratios)
    whole = [int(ratio * factor) for ratio in ratios]
    return np.array(whole, object).reshape(payoffs.shape)


def _exactly(program: _StageProgram, deadline: float) -> np.ndarray:
    """This is `simplex.maximise` on whole numbers.

    The table has that function's layout, and all its entries share one denominator.
    `across` and `down` are the variables of its columns and its rows.
    """
    objective, entries, rows, columns = program
    moves, total = len(objective) - 1, rows.max() + 1
    jitter = np.random.default_rng(0).integers(_JITTER, size=moves + 1).astype(object)
    table = np.zeros((total + 2, moves + 2), object)
    table[rows, columns], table[-1, :-1] = entries, jitter - _JITTER * objective
    table[total, :moves] = table[total, -1] = 1
    across, down = np.arange(moves + 1), np.arange(total + 1) + moves + 1
    row, column, denominator = total, int(np.argmin(table[-1, :moves])), 1
    for count in itertools.count():
        clock.check(deadline)
        table, denominator = _pivoted(table, denominator, row, column)
        across[column], down[row] = down[row], across[column]
        table[:, :-1][:, across == total + moves + 1] = 0  # The total has no slack.
        if not len(violated := np.flatnonzero(table[:-1, -1] < 0)):
            break
        # After very many pivots, Bland's rule takes over, which can't cycle.
        depths = table[violated, -1] / np.abs(table[violated]).sum(axis=1)
        row = violated[np.argmin(depths if count < 50 * total else down[violated])]
        column = min(
            np.flatnonzero(table[row, :-1] < 0).tolist(),
            key=lambda k: (fractions.Fraction(table[-1, k], -table[row, k]), across[k]),
        )
    advice, is_move = np.zeros(moves), down < moves
    advice[down[is_move]] = table[:-1, -1][is_move] / denominator
    return advice


def _pivoted(
    table: np.ndarray, denominator: int, row: int, column: int
) -> tuple[np.ndarray, int]:
    """Exchanges two variables as Bareiss does, so that each division is exact."""
    pivot = table[row, column]
    new = (pivot * table - np.outer(table[:, column], table[row])) // denominator
    new[row], new[:, column] = table[row], -table[:, column]
    new[row, column] = denominator
    return (new, pivot) if pivot > 0 else (-new, -pivot)
