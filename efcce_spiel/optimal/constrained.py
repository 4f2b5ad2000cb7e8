"""Constraints and the egalitarian objective, by mixing optima of weighted sums.

A mixture of equilibria is one too. A small linear program picks the best mixture of
those found so far, and its prices are the weights for the next. What no equilibrium can
pass with those weights bounds the objective (Dantzig and Wolfe). While no mixture meets
the constraints, the same program maximises their least slack instead.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import scipy  # Its submodules load on first use.

from efcce_spiel.optimal.goal import Found, is_done
from efcce_spiel.optimal.oracle import Corner, Oracle, units_near
from efcce_spiel.optimal.request import Request
from efcce_spiel.support import clock
from efcce_spiel.support.highs import solve_here

# These are in the units of a column.
_FEASIBLE = 1e-9  # A constraint may be missed by this much.
_CLOSED = 1e-7  # A bound meets a value within this much.
_PROGRESS = 1e-11  # A corner must be better by this much to be worth another round.
_FINEST_UNIT = 1e-4  # Of a figure's size. With a finer unit, rounding would count.

_PENALTY = 200.0  # The cost of the gap of a device whose search was cut short.
_MOST_ROUNDS = 200
# A round gets this share of the time left, or of the whole limit, whichever is more.
_OF_THE_REST, _OF_THE_LIMIT = 1 / 3, 1 / 10
_TIGHTER, _MOST_TIGHTENINGS = 0.1, 6
_TOLERANCES = "primal_feasibility_tolerance", "dual_feasibility_tolerance"
_REMEDIES = {
    "seconds": "Allow more seconds, or loosen",
    "loose_bound": (
        "The search on a graph is not complete, so try the game's tree if that is "
        "small, give a tolerance if the game is discounted, or loosen"
    ),
}


class _Blend(NamedTuple):
    """A solution of the linear program.

    Attributes:
      shares: (corners,) The mixture.
      meets_constraints: If it does not, it has the highest least slack.
      weights: (columns,) The prices, as weights for the next corner.
      offset: With those, the highest weighted sum less this bounds what it maximises.
    """

    shares: np.ndarray
    meets_constraints: bool
    weights: np.ndarray
    offset: float


class Mixer:
    """The search for one request."""

    def __init__(
        self, oracle: Oracle, request: Request, tolerance: float | None, bar: Any
    ) -> None:
        self._oracle, self._request, self._bar = oracle, request, bar
        self._tolerance, self._tightenings = tolerance, 0
        self._corners: list[Corner] = []
        self._best: list[tuple[float, Corner]] = []  # The latest that is feasible.
        self._bound, self._is_impossible, self._iterations = np.inf, False, 0

    @property
    def _units(self) -> np.ndarray:
        return units_near(self._oracle, [corner.means for corner in self._corners])

    @property
    def _unit(self) -> float:
        """That of the objective."""
        sizes = np.abs(self._request.goals) * self._units
        return float(sizes[sizes > 0].min()) if sizes.any() else 1.0

    @property
    def _row_units(self) -> np.ndarray:
        """(constraints,)"""
        _, rows, limits, _ = self._request
        units = np.maximum(self._units, _FINEST_UNIT * self._oracle.units)
        return np.maximum(np.abs(rows) @ units, _FINEST_UNIT * np.abs(limits))

    def run(self, seconds: float) -> Found:
        """Raises `ValueError` if it finds no equilibrium that meets the constraints."""
        try:
            stopped_by = self._search(seconds)
        except KeyboardInterrupt:
            stopped_by = "interrupt"
        if self._best:
            return self._result(self._verdict() or stopped_by)
        if stopped_by == "interrupt":
            raise KeyboardInterrupt
        raise ValueError(self._failure(stopped_by))

    def _search(self, seconds: float) -> str:
        goals, deadline = self._request.goals, clock.now() + seconds
        blend = _Blend(np.zeros(0), True, goals.mean(axis=0), 0.0)
        players = range(len(self._oracle.units) - len(self._request.functions))
        untried = [np.eye(goals.shape[1])[player] for player in players]
        for _ in range(_MOST_ROUNDS):
            share = max(
                _OF_THE_REST * (deadline - clock.now()), _OF_THE_LIMIT * seconds
            )
            until = min(clock.now() + share, deadline)
            if not (self._corners or self._oracle.is_anytime):
                until = deadline  # Or no round might find any equilibrium.
            corner = self._corner(blend.weights, until)
            self._note_bound(blend, corner.found.upper_bound - blend.offset)
            is_progress = self._is_progress(blend, corner)
            self._corners.append(corner)
            if corner.found.stopped_by == "loose_bound" and untried and not is_progress:
                # There may be corners that these prices don't lead to.
                self._corners.append(self._corner(untried.pop(), until))
                is_progress = True
            blend, ending = self._blend(), self._corners[-1].found.stopped_by
            if self._verdict() or self._is_impossible or ending == "interrupt":
                return ending
            if clock.now() >= deadline:
                return "seconds"
            if self._is_inflated() and self._tighten():
                self._corners.clear()
            elif not (is_progress or ending == "seconds" or self._tighten(ending)):
                return "loose_bound" if ending == "loose_bound" else "stall"
        return "stall"

    def _corner(self, weights: np.ndarray, deadline: float) -> Corner:
        """Half of the tolerance is left for the linear program."""
        tolerance = (
            self._tolerance and self._tolerance / 2 * _TIGHTER**self._tightenings
        )
        corner = self._oracle.maximise(weights, deadline, tolerance, self._bar)
        self._iterations += corner.found.iterations
        return corner

    def _tighten(self, ending: str = "tolerance") -> bool:
        """Asks for more exact corners, if that can help. Says whether it can."""
        self._tightenings += ending == "tolerance"
        return ending == "tolerance" and self._tightenings <= _MOST_TIGHTENINGS

    def _note_bound(self, blend: _Blend, bound: float) -> None:
        if blend.meets_constraints:
            self._bound = min(self._bound, bound)
        else:
            self._is_impossible = bound < -self._noise(blend.weights)

    def _noise(self, weights: np.ndarray) -> float:
        means = np.abs([corner.means for corner in self._corners]).max(
            axis=0, initial=0
        )
        units = np.maximum(self._units, _FINEST_UNIT * means)
        return _PROGRESS * float(np.abs(weights) @ units)

    def _is_progress(self, blend: _Blend, corner: Corner) -> bool:
        """Corners whose searches were cut short don't count, for they have gaps."""
        whole = (c for c in self._corners if c.found.stopped_by != "seconds")
        known = max((c.means @ blend.weights for c in whole), default=-np.inf)
        return bool(corner.means @ blend.weights > known + self._noise(blend.weights))

    def _blend(self) -> _Blend:
        """Solves the linear program, and keeps its mixture if that is feasible."""
        goals, rows, limits, _ = self._request
        means = np.transpose([corner.means for corner in self._corners])
        rows, limits = rows / self._row_units[:, None], limits / self._row_units
        slacks = rows @ means - limits[:, None]
        if len(rows):
            shares, prices, _ = _maximin(slacks, slacks[:0])
            if (least := (slacks @ shares).min()) < -_FEASIBLE:
                size = np.abs(prices @ rows).sum() or 1.0
                return _Blend(
                    shares, False, prices @ rows / size, prices @ limits / size
                )
            slacks = slacks - min(least, 0.0)
        values = (goals @ means - (goals @ means).max()) / self._unit
        shares, parts, prices = _maximin(values - self._penalties(), slacks)
        pairs = zip(shares.tolist(), self._corners, strict=True)
        self._best = [(share, corner) for share, corner in pairs if share]
        prices *= self._unit
        return _Blend(shares, True, parts @ goals + prices @ rows, prices @ limits)

    def _penalties(self) -> np.ndarray:
        """Returns (corners,). A gap can buy a value that no equilibrium has."""
        gaps = [each.found.gap * (not is_done(each.found)) for each in self._corners]
        unit = self._units[: len(self._corners[0].found.values)].min()
        return _PENALTY * (np.array(gaps) - (self._tolerance or 0.0)).clip(0) / unit

    def _means(self) -> np.ndarray:
        return np.sum([share * corner.means for share, corner in self._best], axis=0)

    def _value(self) -> float:
        return float((self._request.goals @ self._means()).min())

    def _is_inflated(self) -> bool:
        """Says whether small gaps have bought a value that is well above the bound."""
        tolerance = self._tolerance
        return bool(
            tolerance and self._best and self._value() > self._bound + tolerance
        )

    def _verdict(self) -> str:
        """Returns why to stop at the best mixture, or "" if there is no reason yet."""
        if not self._best:
            return ""
        way, unit = abs(self._bound - self._value()), self._unit
        closed = max(_CLOSED * unit, _FEASIBLE * _FINEST_UNIT * abs(self._value()))
        if way <= closed and all(corner.is_exact for _, corner in self._best):
            return "proof"
        gap = sum(share * corner.found.gap for share, corner in self._best)
        is_near = self._tolerance is not None and max(way, gap) <= self._tolerance
        return "tolerance" if is_near else ""

    def _result(self, stopped_by: str) -> Found:
        shares = np.array([share for share, _ in self._best])
        first, *others = parts = [corner.found for _, corner in self._best]
        mixed = self._oracle.mix(shares, parts) if others else (first.device, first.gap)
        value, is_proven = self._value(), stopped_by == "proof"
        return dataclasses.replace(
            first,
            device=mixed[0],
            value=value,
            upper_bound=float(max(self._bound, value) if is_proven else self._bound),
            gap=mixed[1],
            values=tuple(self._means()[: len(first.values)].tolist()),
            proven_optimal=is_proven,
            stopped_by=stopped_by,
            iterations=self._iterations,
        )

    def _failure(self, stopped_by: str) -> str:
        if self._is_impossible:
            return (
                "No equilibrium meets these constraints: the bound proves that there "
                "is none. Loosen them."
            )
        remedy = _REMEDIES.get(stopped_by, "Loosen")
        return (
            "No equilibrium that meets these constraints was found, but the bound does "
            f"not prove that there is none. {remedy} them."
        )


def _maximin(
    values: np.ndarray, slacks: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Mixes the corners for the highest lowest value, with no slack below 0.

    Args:
      values: (goals, corners)
      slacks: (constraints, corners)

    Returns:
      The corners' shares, the goals' prices, which sum to 1, and the constraints'.
    """
    goals, corners = values.shape
    lowest = np.repeat([1.0, 0.0], [goals, len(slacks)])
    for accuracy in (1e-10, 1e-8, 1e-6):  # Payoffs far apart can defeat the finest.
        result = solve_here(
            scipy.optimize.linprog,
            c=np.append(np.zeros(corners), -1.0),
            A_ub=np.column_stack([-np.vstack([values, slacks]), lowest]),
            b_ub=np.zeros(len(lowest)),
            A_eq=[np.append(np.ones(corners), 0.0)],
            b_eq=[1.0],
            bounds=[(0, None)] * corners + [(None, None)],
            method="highs-ds",
            options=dict.fromkeys(_TOLERANCES, accuracy) | {"presolve": False},
        )
        if result.status == 0:
            shares = np.where(result.x[:-1] > 1e-15, result.x[:-1], 0.0)
            prices = (-result.ineqlin.marginals).clip(0)
            prices /= prices[:goals].sum()
            return shares / shares.sum(), prices[:goals], prices[goals:]
    raise ValueError(
        "The figures in this objective and these constraints differ too much in size "
        "to be weighed against each other. Rescale the payoffs or the functions."
    )
