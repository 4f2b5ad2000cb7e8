"""Comparing one move of a real state with what the graph says of it."""

import contextlib
import math
import random
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyspiel

from efcce_spiel.games import TERMINAL
from efcce_spiel.games.conversion import history_of
from efcce_spiel.games.identity import is_built_in
from efcce_spiel.markov import moves, paths
from efcce_spiel.markov.keys import Key
from efcce_spiel.markov.model import MarkovModel
from efcce_spiel.markov.paths import Visit
from efcce_spiel.markov.rounding import Rounding
from efcce_spiel.support.errors import GameError, shortened

# Each kind of check may make so many states, or else try this share of the graph's
# moves. OpenSpiel's own games get fewer, with the keys that they show.
_BUDGET, _TRUSTED_BUDGET, _SHARE = 16_000, 3000, 0.03
_UNKNOWN = -1  # This stands for the position of a key that the graph lacks.


class KeyConflictError(GameError):
    """Two histories have one key, but go on differently."""

    is_about_rewards = False


class MoveResult(NamedTuple):
    """What one move of a real state brings.

    Attributes:
      rewards: What each player earns on average.
      arcs: For each next position, its probability and that of the likeliest way there.
      children: The decisions at which play goes on.
      size: The size of the returns, to which their rounding is in proportion.
    """

    rewards: list[float]
    arcs: dict[int, tuple[float, float]]
    children: list[Visit]
    size: float


class Referee:
    """Plays moves, and raises `KeyConflictError` where one goes against the graph.

    Attributes:
      starts: The decisions at step 0.
      time_out: The step at which the game cuts play off, once one has been found.
      is_trusted: Whether both the game and the key are OpenSpiel's own.
      budget: How many moves each kind of check may try.
    """

    def __init__(
        self,
        model: MarkovModel,
        initial: pyspiel.State,
        endings_of_a_move: float,
        rounding: Rounding,
    ) -> None:
        self._rounding = rounding
        self.model, self.initial, self.rng = model, initial, random.Random(0)
        self.time_out: int | None = None
        is_shown = model.key.name in ("string", "tensor")
        self.is_trusted = is_shown and is_built_in(model.game)
        least = _TRUSTED_BUDGET if self.is_trusted else _BUDGET
        self.budget = max(least / endings_of_a_move, _SHARE * len(model.graph.rewards))
        start = self._result(initial.clone(), 0, initial.returns())
        if start.arcs.keys() != set(model.links.starts.tolist()):
            raise KeyConflictError(
                f"With {model.key}, the first state has another key each time."
            )
        self.starts = start.children

    def some_moves(self, visit: Visit, count: int, wanted: int = -1) -> list[int]:
        """Returns up to `count` random moves, among them `wanted` if it is one."""
        every = range(moves.num_moves(self.model.actions[visit.position]))
        if len(every) <= count:
            return list(every)
        chosen = self.rng.sample(every, count)
        if wanted in every and wanted not in chosen:
            chosen[0] = wanted
        return chosen

    def check_moves(
        self, visit: Visit, tried: Iterable[int]
    ) -> list[tuple[int, Visit]]:
        """Checks some moves. Lists each with each decision at which play goes on."""
        self.check_actions(visit)
        children = []
        for move in tried:
            self.check(visit, move, found := self.play(visit, move))
            children += [(move, child) for child in found.children]
        return children

    def check_actions(self, visit: Visit) -> None:
        known = self.model.actions[visit.position]
        if (actions := moves.actions_at(visit.state, len(known))) != known:
            raise self.conflict(visit, f"their legal actions are {known} and {actions}")

    def play(self, visit: Visit, move: int) -> MoveResult:
        child = moves.played(visit.state, self.model.actions[visit.position], move)
        return self._result(child, visit.step + 1, visit.state.returns())

    def check(self, visit: Visit, move: int, found: MoveResult) -> None:
        graph, is_last = self.model.graph, visit.step == self.time_out
        row = int(graph.first_move[visit.position]) + move
        known = (self.model.last_rewards if is_last else graph.rewards)[row].tolist()
        if not _are_close(found.rewards, known, self._rounding.allowance(found.size)):
            earned = np.array(found.rewards).tolist()
            error = self.differs(visit, move, f"earns {known} and {earned}")
            error.is_about_rewards = True
            raise error
        arcs = slice(0, 0) if is_last else graph.arcs_of(row)
        targets = graph.targets[arcs].tolist()
        if found.arcs.keys() != set(targets):
            raise self.differs(visit, move, "leads to other positions, or to the end")
        odds = [found.arcs[target][k] for k in (0, 1) for target in targets]
        known = graph.chances[arcs].tolist() + graph.likeliest[arcs].tolist()
        if not _are_close(odds, known, 0.0):
            raise self.differs(visit, move, "has other chances of what follows")

    def differs(self, visit: Visit, move: int, how: str) -> KeyConflictError:
        actions = self.model.actions[visit.position]
        joint = moves.joint_action(actions, move)
        shown = [action for action, own in zip(joint, actions, strict=True) if own]
        return self.conflict(visit, f"playing {shown} there {how}")

    def conflict(self, visit: Visit, difference: str) -> KeyConflictError:
        """Returns an error that shows this history, and its position's earliest."""
        first, wanted = "that was met first", np.array([max(visit.position, 0)])
        with contextlib.suppress(paths.DeadEndError):  # It may not repeat any play.
            (earliest,) = paths.earliest_states(self.model, self.initial, wanted)
            first = _history(earliest.state)
        return KeyConflictError(
            f"With {self.model.key}, the histories {first} and {_history(visit.state)} "
            f"are one position, but {difference}."
        )

    def _result(
        self, state: pyspiel.State, step: int, before: list[float]
    ) -> MoveResult:
        """Takes the state after a move, the next step, and the returns before it."""
        rewards, size = [0.0] * len(before), max(map(abs, before))
        arcs, children = dict[int, tuple[float, float]](), []
        index, read_key = self.model.index, self.model.read_key
        for chance, child, mover in moves.endings(state):
            for player, value in enumerate(child.returns()):
                rewards[player] += chance * (value - before[player])
                size = max(size, chance * abs(value))
            if mover != TERMINAL:
                position = index.get(read_key(child, mover, step), _UNKNOWN)
                total, likeliest = arcs.get(position, (0.0, 0.0))
                arcs[position] = total + chance, max(likeliest, chance)
                children.append(Visit(step, position, child))
        return MoveResult(rewards, arcs, children, size)


def _are_close(found: list[float], known: list[float], allowance: float) -> bool:
    if found == known:
        return True
    pairs = zip(found, known, strict=True)
    return all(math.isclose(*pair, rel_tol=1e-11, abs_tol=allowance) for pair in pairs)


def _history(state: pyspiel.State) -> str:
    return shortened(str(history_of(state)), 300)


def other_actions(key: Key, one: pyspiel.State, other: pyspiel.State) -> GameError:
    return KeyConflictError(
        f"With {key}, the histories {_history(one)} and {_history(other)} are one "
        "position, but their legal actions differ."
    )
