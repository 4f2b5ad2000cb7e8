"""Column generation for the equilibrium of highest value.

The re-weighting program gets a new objective, and grows in both directions. The
evaluator adds deviations as rows. Joint pure strategies are added as columns while
any is worth more, at the rows' prices, than the current device (Zhang, Farina, Celli
and Sandholm). The most that any is worth bounds the value of all equilibria.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from efcce_spiel.devices.listed import Listed
from efcce_spiel.devices.program import Column, Program, Solution
from efcce_spiel.evaluation.figures import largest
from efcce_spiel.evaluation.sums import Gains
from efcce_spiel.optimal.goal import Found, Goal
from efcce_spiel.optimal.programs.objective import Leaves, Polynomial, climb, lagrangian
from efcce_spiel.optimal.programs.polytope import maximise_exactly
from efcce_spiel.optimal.programs.relaxation import Relaxation
from efcce_spiel.optimal.scaling import Scale, largest_by_player
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.support import clock

# The program may buy a gap at this price. It starts low, which keeps the rows' prices
# steady, and rises while there is a gap.
_FIRST_PENALTY, _USUAL_PENALTY, _LAST_PENALTY = 10.0, 1e3, 1e7

_STARTS = 12  # Of alternating best responses, in each round.
_PATIENCE = 30
_LEAST_PROGRESS = 1e-10


class _Weighting(NamedTuple):
    """A mixture of joint plans, with the players' scaled payoffs and gaps."""

    shares: np.ndarray
    plans: list[np.ndarray]
    payoffs: np.ndarray
    gaps: np.ndarray


class Search:
    """Optimises over one concept. Rows and columns carry over between objectives."""

    def __init__(self, learned: Mixture, concept: str, scale: Scale) -> None:
        """Starts from the components of a small `learned` device."""
        self._original, self._concept = learned.model, concept
        self._no_gap = scale.no_gap
        tree = dataclasses.replace(learned.model.tree, payoffs=scale.payoffs)
        self._model = Model(tree)
        self._rng = np.random.default_rng(0)
        weights, plans = learned.weights, [*map(self._model.plan, learned.behaviours)]
        self._program = Program(self._model, concept)
        self._program.add_columns(plans)
        self._best = self._candidate(weights, self._program.evaluate(weights))
        self._idle = np.zeros(len(plans), int)
        self._leaves: Leaves | None = None
        self._relaxation: Relaxation | None = None

    def maximise(self, goal: Goal, deadline: float, bar: Any) -> Found:
        self._goal, self._deadline, self._bar = goal, deadline, bar
        self._weights = goal.weights
        self._bound = goal.clairvoyant_bound(self._model.tree)
        try:
            stopped_by = self._run()
        except KeyboardInterrupt:
            stopped_by = "interrupt"
        stopped_by = self._verdict(self._best) or stopped_by
        behaviours = np.array([self._model.behaviour(p) for p in self._best.plans])
        mixture = Mixture(self._original, self._best.shares, behaviours)
        device = Listed(mixture, self._concept)
        return goal.measure(device, self._bound, stopped_by)

    def _run(self) -> str:
        """Returns what stopped the search, unless the best device did."""
        if not self._is_closed() and self._time_left() > 0:
            self._leaves = self._leaves or Leaves(self._model)
            self._relax(self._leaves)
        penalty, next_bound = _FIRST_PENALTY, self._after(0.6)
        while (
            self._leaves
            and not self._is_closed()
            and (solution := self._solve_master(penalty)) is not None
        ):
            if self._is_closed():
                break
            prices = solution.prices
            objective = lagrangian(self._program, self._leaves, self._weights, prices)
            values = self._values(self._program.columns)
            to_beat = np.max(values - solution.prices @ self._program.gains)
            to_beat += max(self._goal.precision(to_beat) / 10, _LEAST_PROGRESS)
            plans = self._price_quickly(objective, solution, to_beat)
            if not plans or clock.now() > next_bound:
                deadline = self._after(0.5 if plans else 1.0)
                plans += self._price_exactly(objective, to_beat, deadline)
                next_bound = np.inf if clock.now() > next_bound else next_bound
            exact = solution.gap <= self._no_gap
            if plans:
                self._renew_columns(solution, plans)
                if not exact and penalty < _USUAL_PENALTY:
                    penalty *= 1.1
            elif not exact and penalty < _LAST_PENALTY:
                penalty *= 10
            else:
                break
        return "stall" if self._time_left() > 0 else "seconds"

    def _relax(self, leaves: Leaves) -> None:
        self._relaxation = self._relaxation or Relaxation(self._program, leaves)
        self._show_progress()
        bound, correlation = self._relaxation.solve(self._weights, self._after(0.6))
        self._bound = min(self._bound, bound)
        if correlation is not None:
            shares, plans = self._relaxation.decompose(correlation, self._after(0.5))
            shares = np.append(np.zeros(len(self._program.columns)), shares)
            self._add_columns(plans)
            self._consider(shares)

    def _solve_master(self, penalty: float) -> Solution | None:
        """Adds cuts until the weights are the best for the columns at hand."""
        program = self._program
        values = self._values(program.columns)
        unit = max(1e8 * self._no_gap, 1e-3)  # HiGHS's tolerance is 1e-9 of this.
        while self._time_left() > 0:
            solution = program.solve(values, penalty, unit, self._time_left())
            if solution is None:
                return None
            gains = self._consider(solution.weights)
            known = max(solution.gap, (program.gains @ solution.weights).max(initial=0))
            allowed = known * 1.001 + self._no_gap / 4
            if largest(gains, 1.0) <= allowed or self._is_closed():
                return solution
            program.add_cuts(gains, above=allowed, at_most=100)
        return None

    def _consider(self, shares: np.ndarray) -> Gains:
        """Evaluates a mixture of the columns, and keeps it if it is the best so far."""
        gains = self._program.evaluate(shares)
        found = self._candidate(shares, gains)
        if self._verdict(found) or self._merit(found) > self._merit(self._best):
            self._best = found
        self._show_progress()
        return gains

    def _candidate(self, shares: np.ndarray, gains: Gains) -> _Weighting:
        used = [self._program.columns[k] for k in np.flatnonzero(shares)]
        shares = shares[shares != 0]
        return _Weighting(
            shares,
            [column.plan for column in used],
            shares @ [column.payoffs for column in used],
            largest_by_player(self._program.forest.triggers, gains.by_trigger),
        )

    def _show_progress(self) -> None:
        text = self._goal.describe(self._best.payoffs, self._best.gaps, self._bound)
        self._bar.set_postfix_str(text, refresh=False)
        self._bar.update()

    def _price_quickly(
        self, objective: Polynomial, solution: Solution, to_beat: float
    ) -> list[np.ndarray]:
        """Looks for better columns near those in use, and from random starts."""
        model = self._model
        found: dict[bytes, np.ndarray] = {}
        in_use = self._rng.permutation(np.flatnonzero(solution.weights))
        for attempt in range(4 * _STARTS):
            if self._time_left() <= 0 or (found and attempt >= _STARTS):
                break
            if attempt < len(in_use) and attempt % 4 < 3:
                start = self._program.columns[in_use[attempt]].plan
            else:
                scores = self._rng.random(model.num_sequences) ** 4
                start = model.plan(model.behaviour(scores))
            value, plan = climb(model, objective, start, attempt % model.num_players)
            if value > to_beat:
                found[plan.tobytes()] = plan
        return list(found.values())

    def _price_exactly(
        self, objective: Polynomial, to_beat: float, deadline: float
    ) -> list[np.ndarray]:
        plan, bound = maximise_exactly(self._model, objective, deadline)
        self._bound = min(self._bound, bound)
        if plan is None:
            return []
        value, plan = climb(self._model, objective, plan, 0)
        return [plan] if value > to_beat else []

    def _renew_columns(self, solution: Solution, plans: list[np.ndarray]) -> None:
        """Drops the rows and columns that have long been idle, and adds `plans`."""
        self._program.drop_idle_cuts(solution, _PATIENCE)
        idle = np.where(solution.weights > 0, 0, self._idle + 1)
        self._program.keep_columns(np.flatnonzero(idle < _PATIENCE))
        self._idle = idle[idle < _PATIENCE]
        self._add_columns(plans)

    def _add_columns(self, plans: list[np.ndarray]) -> None:
        self._program.add_columns(plans)
        self._idle = np.append(self._idle, np.zeros(len(plans), int))

    def _values(self, columns: list[Column]) -> np.ndarray:
        return np.array([column.payoffs for column in columns]) @ self._weights

    def _merit(self, found: _Weighting) -> tuple[bool, float]:
        """Ranks exact equilibria by value, and above all that are only near one."""
        value, gap = found.payoffs @ self._weights, found.gaps.max()
        exact = gap <= self._no_gap
        return exact, value if exact else value - _USUAL_PENALTY * gap

    def _verdict(self, found: _Weighting) -> str:
        return self._goal.verdict(found.payoffs, found.gaps, self._bound)

    def _is_closed(self) -> bool:
        return bool(self._verdict(self._best))

    def _time_left(self) -> float:
        return self._deadline - clock.now()

    def _after(self, share: float) -> float:
        """Returns the moment when this share of the remaining time has passed."""
        return clock.now() + share * self._time_left()
