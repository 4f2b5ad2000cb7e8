"""The figures of a device on the graph of a Markov game."""

import collections
import functools
import heapq
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyspiel

from efcce_spiel.describing.at_step import AtStep, action_name, first_node
from efcce_spiel.describing.flows import MOST_STEPS, flows
from efcce_spiel.describing.rows import NamedRow, Outcome, StrategyRow
from efcce_spiel.describing.source import ExactSource
from efcce_spiel.evaluation.outcomes import OutcomeFunction, value_at
from efcce_spiel.evaluation.report import Report, deviation_text
from efcce_spiel.markov import paths, scoring
from efcce_spiel.markov.advice import Advice
from efcce_spiel.markov.backup import LEAVE, OBEY
from efcce_spiel.markov.model import MarkovModel

Parts = Sequence[tuple[float, Advice]]

_MOST_NODES = 20_000  # The search for the likeliest outcomes gives up after so many.
_MOST_STAGES = 5000  # The strategy lists so many of the likeliest.
_MOST_PLAYED = 50_000  # An expectation goes through so many nodes.
_NEGLIGIBLE = 1e-20  # It leaves out those that are less likely.


class Inducted(ExactSource):
    """Works each figure out when it is first asked for."""

    def __init__(self, model: MarkovModel, parts: Parts, summary: str) -> None:
        self.model, self.parts, self._summary = model, parts, summary
        self.name, self.player_names = model.name, model.player_names
        # The initial state must outlive its copies, as they may point into it.
        self._initial = model.handle.game.new_initial_state()

    def root(self) -> AtStep:
        return first_node(self.model, self.parts, self._initial)

    def expectation(self, function: OutcomeFunction) -> float:
        """Goes through the plays, but for those that are too unlikely to count."""
        total, stack = 0.0, list[Any]([(1.0, self.root())])
        for _ in range(_MOST_PLAYED):
            if not stack:
                return total
            reach, node = stack.pop()
            if not node.actions:
                total += reach * value_at(function, node.state)
            for index, odds in enumerate(node.odds if node.actions else ()):
                if reach * odds > _NEGLIGIBLE:
                    stack.append((reach * odds, node.after(index, True)))
        raise ValueError(
            "This Markov device has too many plays for an exact expectation. Play some "
            "episodes with a Mediator, and take the mean of the function over those."
        )

    def outcomes(self, count: int) -> list[Outcome]:
        """Searches best first. If all plays are long and unlikely, it finds too few."""
        serials, found = itertools.count(), list[Outcome]()
        heap: list[Any] = [(-1.0, next(serials), None, 0, None)]
        arrivals = collections.Counter[tuple[int, int]]()
        for _ in range(_MOST_NODES):
            if not heap or len(found) >= count:
                break
            rank, _, parent, index, path = heapq.heappop(heap)
            node = self.root() if parent is None else parent.after(index, True)
            if parent is not None:
                path = parent.actions[index], parent.name_of(index), path
            if not node.actions:
                found.append(_outcome(-rank, path, node.state))
            elif node.begins_step and len(self.parts) == 1:
                # A play that gets here later than so many others can't be a likely one.
                arrivals[node.step, node.position] += 1
                if arrivals[node.step, node.position] > count:
                    continue
            for index, odds in enumerate(node.odds if node.actions else ()):
                if rank * odds:
                    heapq.heappush(
                        heap, (rank * odds, next(serials), node, index, path)
                    )
        return found

    @functools.cached_property
    def rows(self) -> list[NamedRow]:
        model, visits = self.model, self._visits
        labels = self.labels([position for _, position in visits])
        gains, rows = self._gains(), []
        for (step, position), reaches in sorted(visits.items()):
            advised = [advice.at(step, position) for _, advice in self.parts]
            joint = np.tensordot(reaches / reaches.sum(), advised, 1)
            text, names = labels[position]
            for player, actions in enumerate(model.actions[position]):
                if actions:
                    odds = (
                        np.moveaxis(joint, player, 0).reshape(len(actions), -1).sum(1)
                    )
                    advice = dict(zip(actions, odds.tolist(), strict=True))
                    reach, gain = (
                        float(reaches.sum()),
                        float(gains[step, position][player]),
                    )
                    row = StrategyRow(
                        player, f"step {step}: {text}", reach, advice, gain
                    )
                    rows.append(NamedRow(row, actions, names[player]))
        return sorted(rows, key=lambda named: named.row.player)

    def labels(self, positions: list[int]) -> dict[int, tuple[str, list[Any]]]:
        """Returns each one's drawing, and the names of each player's actions there."""
        model, wanted = self.model, np.array(positions, int)
        found = paths.earliest_states(model, model.game.new_initial_state(), wanted)
        return {p: _labels(state, model.actions[p]) for _, p, state in found}

    @functools.cached_property
    def report(self) -> Report:
        return scoring.score(self.model, self.parts)

    def verdict(self) -> str:
        return f"{deviation_text(self.report)} {self.model.caveat}".rstrip()

    @functools.cached_property
    def _visits(self) -> dict[tuple[int, int], np.ndarray]:
        """For the likeliest steps and positions, each part's chance to get there."""
        visits = collections.defaultdict[Any, np.ndarray](
            lambda: np.zeros(len(self.parts))
        )
        for part, (weight, advice) in enumerate(self.parts):
            for step, position, reach in _likeliest_visits(self.model, advice):
                visits[step, position][part] = weight * reach
        return {stage: reaches for stage, reaches in visits.items() if reaches.any()}

    def _gains(self) -> dict[tuple[int, int], np.ndarray]:
        """Returns what each player gains by leaving at each visit, times its chance."""
        by_step, gains = (
            collections.defaultdict(list),
            dict.fromkeys(self._visits, np.zeros(1)),
        )
        for step, position in self._visits:
            by_step[step].append(position)
        for part, (_, advice) in enumerate(self.parts):
            for step, (figures, *_) in scoring.tables_at(self.model, advice, by_step):
                for position in by_step[step]:
                    gain = figures[position, :, LEAVE] - figures[position, :, OBEY]
                    reach = self._visits[step, position][part]
                    gains[step, position] = gains[step, position] + reach * gain
        return gains


def _likeliest_visits(
    model: MarkovModel, advice: Advice
) -> list[tuple[int, int, float]]:
    """Returns (step, position, probability) where obedient play is likeliest to be."""
    kept = np.zeros((0, 3))
    for step, positions, reaches in itertools.islice(flows(model, advice), MOST_STEPS):
        if len(kept) >= _MOST_STAGES and reaches.sum() <= kept[:, 2].min():
            break
        visits = np.column_stack([np.full(len(positions), step), positions, reaches])
        kept = np.concatenate([kept, visits])
        kept = kept[np.argsort(-kept[:, 2], kind="stable")[:_MOST_STAGES]]
    return [
        (int(step), int(position), reach) for step, position, reach in kept.tolist()
    ]


def _labels(state: pyspiel.State, actions: Any) -> tuple[str, list[tuple[str, ...]]]:
    """Returns how the game draws a state, and the names of each player's actions."""
    names = [
        tuple(action_name(state, p, a) for a in own) for p, own in enumerate(actions)
    ]
    try:
        return str(state), names
    except Exception:  # With a key function, a game need not draw its states.
        return f"as after {pyspiel.State.history(state)}", names


def _outcome(probability: float, path: Any, state: pyspiel.State) -> Outcome:
    moves = []
    while path is not None:
        *move, path = path
        moves.append(move)
    actions, names = zip(*reversed(moves), strict=True) if moves else ((), ())
    return Outcome(probability, actions, names, tuple(state.returns()))
