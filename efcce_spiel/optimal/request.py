"""From a user's objective and constraints to rows over the columns.

A *column* is a player's payoff or, after those, a function of the outcome.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from efcce_spiel.evaluation.outcomes import OutcomeFunction
from efcce_spiel.policies.joint import is_number
from efcce_spiel.sequence_form.form import check_player
from efcce_spiel.support.errors import is_whole, shortened

_LARGEST_VALUE = 1e300
Constraint = tuple[int | OutcomeFunction, float | None, float | None]


class Request(NamedTuple):
    """Maximise the lowest of the `goals`, with each of the `rows` at least its limit.

    Attributes:
      goals: (goals, columns) Weights of the columns' expectations.
      rows: (constraints, columns) Each has one entry, which is 1 or -1.
      limits: (constraints,)
      functions: Those of the last columns.
    """

    goals: np.ndarray
    rows: np.ndarray
    limits: np.ndarray
    functions: list[OutcomeFunction]


def read_request(
    players: int,
    weights: Sequence[float] | None,
    objective: str | OutcomeFunction | None,
    subject_to: Iterable[Constraint] | None,
) -> Request:
    """Checks the arguments of `optimal_efcce`, before a walk is at stake."""
    _check_objective(objective, weights)
    constraints = [_checked(each, players) for each in _listed(subject_to)]
    named = [objective, *(what for what, _, _ in constraints)]
    functions = {id(each): each for each in named if callable(each)}
    columns = np.eye(players + len(functions))

    def column(what: Any) -> np.ndarray:
        return columns[
            players + list(functions).index(id(what)) if callable(what) else what
        ]

    if callable(objective):
        goals = column(objective)[None]
    elif objective == "egalitarian":
        goals = columns[:players]
    else:
        goals = _checked_weights(weights, players)[None] @ columns[:players]
    rows, limits = [], []
    for what, lowest, highest in constraints:
        for sign, limit in ((1, lowest), (-1, highest)):
            if math.isfinite(limit):
                rows.append(sign * column(what))
                limits.append(sign * limit)
    shape = len(rows), len(columns)
    return Request(
        goals, np.reshape(rows, shape), np.array(limits), [*functions.values()]
    )


def check_no_overflow(request: Request, largest: np.ndarray) -> None:
    """Takes the (players,) size of the largest payoff that each can get."""
    weights = np.abs(request.goals[:, : len(largest)])
    if np.any(weights > _LARGEST_VALUE / largest.clip(1.0)):
        raise ValueError(
            "These weights are so large that a weighted sum of this game's payoffs "
            "could overflow. Divide them all by one number: that changes no optimum."
        )


def _check_objective(objective: Any, weights: Any) -> None:
    is_named = isinstance(objective, str) and objective == "egalitarian"
    if not (objective is None or is_named or callable(objective)):
        raise ValueError(
            f'Unknown objective {shortened(repr(objective))}. Give "egalitarian" or a '
            "function of the terminal state, or leave it out for a sum with weights."
        )
    if objective is not None and weights is not None:
        raise ValueError("Give either weights or an objective, and not both.")


def _checked_weights(weights: Any, players: int) -> np.ndarray:
    if weights is None:
        return np.ones(players)
    if np.ndim(weights) != 1 or len(weights) != players:
        raise ValueError(
            f"Give one weight for each of the {players} players, not {weights!r}."
        )
    if not all(is_number(w) and -math.inf < w < math.inf for w in weights):
        raise ValueError(f"The weights must be finite numbers, not {weights!r}.")
    return np.clip([_as_float(weight) for weight in weights], -1e308, 1e308)


def _as_float(number: Any) -> float:
    """Takes any real number. A narrow or unsigned one could overflow when negated."""
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf


def _listed(subject_to: Any) -> list[Any]:
    is_list = isinstance(subject_to, Iterable) and not isinstance(subject_to, str)
    given = list(subject_to) if is_list else [subject_to] * (subject_to is not None)
    if not all(isinstance(each, tuple | list) and len(each) == 3 for each in given):
        raise ValueError(
            "subject_to must be a list of (what, lowest, highest), as in "
            f"[(0, 2.0, None)], and not {shortened(repr(subject_to))}."
        )
    return given


def _checked(constraint: Any, players: int) -> tuple[Any, float, float]:
    """Returns a constraint with infinities for the limits that it lacks."""
    what, lowest, highest = constraint
    if not (callable(what) or is_whole(what)):
        raise ValueError(
            "A constraint is on a player, or on a function of the terminal state, and "
            f"not on {shortened(repr(what))}."
        )
    lowest = -math.inf if lowest is None else lowest
    highest = math.inf if highest is None else highest
    if not all(is_number(limit) and limit == limit for limit in (lowest, highest)):
        raise ValueError(
            "A constraint's limits must be numbers or None, and not "
            f"{shortened(repr(tuple(constraint[1:])))}."
        )
    lowest, highest = _as_float(lowest), _as_float(highest)
    if lowest > highest or lowest == math.inf or highest == -math.inf:
        raise ValueError(
            f"No expectation is at least {lowest:.15g} and at most {highest:.15g}. "
            "Give each constraint as (what, lowest, highest)."
        )
    return what if callable(what) else check_player(what, players), lowest, highest
