"""Checking a graph against real play, and finding where the game times out.

The graph knows each position from one history. If the key hides something, another
history of that position goes on differently. Three kinds of play look for one:

- One play lasts as long as it can. It finds the horizon, and sees every step.
- Many plays run side by side. In a small game they are all that there are. Some of
  them keep to one move, since a game may reward a streak.
- From each position's earliest history, every move is played, and then a few more.
"""

import math
import random
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyspiel

from efcce_spiel.adapter.nodes import MAX_DEPTH, endless
from efcce_spiel.games.conversion import history_of
from efcce_spiel.games.identity import is_built_in
from efcce_spiel.markov import moves, paths
from efcce_spiel.markov.graph import Layers
from efcce_spiel.markov.model import MarkovModel
from efcce_spiel.markov.paths import Visit
from efcce_spiel.support.errors import GameError, shortened

# Each kind of play tries so many moves, or else this share of the graph's. OpenSpiel's
# own games get fewer, with the keys that they show.
_BUDGET, _BUILT_IN_BUDGET, _SHARE = 15_000, 2000, 0.03
_MOVES_AT_A_STATE = 6  # A play among many tries up to so many at each step.
_HABITS = (0.0, 0.0, 0.8, 0.95, 1.0)  # A play repeats its move with such a probability.
# A time-out is played at all positions if they have up to so many moves, or are few.
# Otherwise a sample is played, and the rest only if its payoffs are not the usual ones.
_MOVES_AT_THE_END, _POSITIONS_AT_THE_END = 400_000, 1500


class KeyConflictError(GameError):
    """Two histories have one key, but go on differently."""


class _MoveResult(NamedTuple):
    """What one move of a real state brings."""

    rewards: list[float]
    arcs: dict[int | None, tuple[float, float]]  # The total and the likeliest chance.
    children: list[Visit]
    size: float  # That of the returns, to which their rounding is in proportion.


class _RandomPlay(NamedTuple):
    visit: Visit
    last_move: int
    habit: float


def complete(model: MarkovModel, initial: pyspiel.State) -> None:
    """Sets the model's `layers` and `last_rewards`, or raises `KeyConflictError`."""
    checker = _Checker(model, initial)
    horizon, times_out = checker.longest_play()
    model.layers = Layers(model.links, horizon)
    try:
        if times_out:
            checker.play_the_last_step()
        checker.plays_side_by_side()
        checker.second_histories()
    except paths.DeadEndError as error:
        raise checker.conflict(error.args[0], "what can follow differs") from None


class _Checker:
    def __init__(self, model: MarkovModel, initial: pyspiel.State) -> None:
        self._model, self._graph, self._initial = model, model.graph, initial
        self._rng, self._last_step = random.Random(0), -1
        self._is_trusted = is_built_in(model.game) and model.key.name in (
            "string",
            "tensor",
        )
        least = _BUILT_IN_BUDGET if self._is_trusted else _BUDGET
        self._budget = max(least, _SHARE * len(self._graph.rewards))
        self._starts = self._ending(initial.clone(), -1, initial.returns()).children

    def longest_play(self) -> tuple[int, bool]:
        """Returns the horizon, and whether it cuts off plays that the graph goes on."""
        lifetimes, options, steps = self._model.links.lifetimes, self._starts, 0
        longest = min(lifetimes.max(initial=1), self._model.game.max_game_length() or 1)
        count = max(1, int(3 * self._budget / max(longest, 1)))
        while options:
            visit = max(options, key=lambda v: (lifetimes[v[1]], self._rng.random()))
            if (steps := visit[0] + 1) > MAX_DEPTH:
                raise endless()
            if (lasting := self._lasting_move(visit[1])) is not None:
                self._check_actions(visit)
                if not self._play(visit, lasting).children:
                    self._last_step = visit[0]
                    return steps, True
            tried = self._some_moves(visit[1], count, lasting)
            options = [child for _, child in self._compare(visit, tried)]
        return steps, False

    def play_the_last_step(self) -> None:
        """Finds the rewards of the time-out, which may depend on the position."""
        model, positions = self._model, self._model.layers[self._last_step]
        is_few = np.diff(self._graph.first_move)[positions].sum() <= _MOVES_AT_THE_END
        if len(positions) > _POSITIONS_AT_THE_END and (self._is_trusted or not is_few):
            counts = np.diff(self._graph.first_move)[positions]
            size = min(
                _POSITIONS_AT_THE_END, 1 + int(self._budget * 20 / counts.mean())
            )
            sample = np.random.default_rng(0).choice(positions, size, replace=False)
            if all(self._is_usual(*found) for found in self._last_rewards(sample)):
                return
        model.last_rewards = self._graph.rewards.copy()
        for position, rewards, _ in self._last_rewards(positions):
            model.last_rewards[self._graph.moves_of(position)] = rewards

    def plays_side_by_side(self) -> None:
        horizon, rng = self._model.layers.horizon, self._rng
        counts = np.diff(self._graph.first_move).clip(max=_MOVES_AT_A_STATE)
        width = int(self._budget / max(horizon * counts.sum() / max(len(counts), 1), 1))
        # In a very long game, a few plays go as far as the budget does.
        width, left = max(width, 2 * _MOVES_AT_A_STATE), self._budget
        starts = rng.sample(self._starts, min(len(self._starts), width))
        plays = [_RandomPlay(visit, -1, 1.0) for visit in starts]
        while plays and left > 0:
            kept, spare = [], []
            count = max(_MOVES_AT_A_STATE, _MOVES_AT_A_STATE * width // len(plays))
            for visit, last_move, habit in plays:
                tried = self._some_moves(visit[1], count, last_move)
                children = list(self._compare(visit, tried))
                left -= len(tried)
                rng.shuffle(children)
                if rng.random() < habit:
                    children.sort(key=lambda child: child[0] != last_move)
                kept += [
                    _RandomPlay(child, move, habit) for move, child in children[:1]
                ]
                habits = _HABITS if visit[0] else (1.0,)
                spare += [
                    _RandomPlay(c, move, rng.choice(habits)) for move, c in children[1:]
                ]
            plays = kept + rng.sample(spare, min(len(spare), width - len(kept)))

    def second_histories(self) -> None:
        graph, positions = (
            self._graph,
            np.flatnonzero(self._model.layers.last_steps >= 0),
        )
        arcs, mean = len(graph.targets), len(graph.rewards) / max(len(positions), 1)
        count = max(min(_MOVES_AT_A_STATE // 2, mean), self._budget / max(arcs, 1))
        size = len(positions) * self._budget / (len(graph.rewards) + count * arcs)
        # Getting to a position costs about as much as trying twenty moves.
        size = min(math.ceil(size), math.ceil(self._budget / 20), len(positions))
        sample = np.random.default_rng(0).choice(positions, size, replace=False)
        for visit in paths.earliest_states(self._model, self._initial, sample):
            tried = self._some_moves(
                visit[1], int(self._budget / count / size) + 1, None
            )
            for _, child in list(self._compare(visit, tried)):
                list(
                    self._compare(
                        child, self._some_moves(child[1], math.ceil(count), None)
                    )
                )

    def conflict(self, visit: Visit, difference: str) -> KeyConflictError:
        _, position, state = visit
        wanted, first = np.array([position] * (position >= 0), int), "at the start"
        try:
            for _, _, earliest in paths.earliest_states(
                self._model, self._initial, wanted
            ):
                first = _history(earliest)
        except paths.DeadEndError:  # The game does not even repeat its first plays.
            first = "that was met first"
        return KeyConflictError(
            f"With {self._model.key}, the histories {first} and {_history(state)} are "
            f"one position, but {difference}."
        )

    def _compare(
        self, visit: Visit, tried: Iterable[int]
    ) -> Iterator[tuple[int, Visit]]:
        """Plays some moves, and yields each with each state at which play goes on."""
        graph, (step, position, _) = self._graph, visit
        self._check_actions(visit)
        first, is_last = int(graph.first_move[position]), step == self._last_step
        all_rewards = self._model.last_rewards if is_last else graph.rewards
        for move in tried:
            found, arcs = self._play(visit, move), graph.arcs_of(first + move)
            known = all_rewards[first + move].tolist()
            if not _are_close(found.rewards, known, found.size):
                raise self._differs(visit, move, f"earns {known} and {found.rewards}")
            targets = [] if is_last else graph.targets[arcs].tolist()
            if found.arcs.keys() != set(targets):
                raise self._differs(
                    visit, move, "leads to other positions, or to the end"
                )
            odds = [found.arcs[target][k] for k in (0, 1) for target in targets]
            known = graph.chances[arcs].tolist() + graph.likeliest[arcs].tolist()
            if targets and not _are_close(odds, known, 0.0):
                raise self._differs(visit, move, "has other chances of what follows")
            yield from ((move, child) for child in found.children)

    def _check_actions(self, visit: Visit) -> None:
        known = self._model.actions[visit[1]]
        if (actions := moves.actions_at(visit[2], len(known))) != known:
            raise self.conflict(visit, f"their legal actions are {known} and {actions}")

    def _differs(self, visit: Visit, move: int, how: str) -> KeyConflictError:
        actions = self._model.actions[visit[1]]
        joint = moves.joint_action(actions, move)
        shown = [action for action, own in zip(joint, actions, strict=True) if own]
        return self.conflict(visit, f"playing {shown} there {how}")

    def _play(self, visit: Visit, move: int) -> _MoveResult:
        step, position, state = visit
        child = moves.played(state, self._model.actions[position], move)
        return self._ending(child, step, state.returns())

    def _ending(
        self, state: pyspiel.State, step: int, before: list[float]
    ) -> _MoveResult:
        rewards, size = [0.0] * len(before), max(map(abs, before))
        arcs, children = dict[int | None, tuple[float, float]](), []
        for chance, child, goes_on in moves.endings(state):
            for player, value in enumerate(child.returns()):
                rewards[player] += chance * (value - before[player])
                size = max(size, chance * abs(value))
            if goes_on:
                position = self._model.position_of(child, step + 1)
                total, likeliest = arcs.get(position, (0.0, 0.0))
                arcs[position] = total + chance, max(likeliest, chance)
                children.append((step + 1, position, child))
        if step < 0 and arcs.keys() != set(self._model.links.starts.tolist()):
            raise self.conflict((-1, -1, state), "they start at other positions")
        return _MoveResult(rewards, arcs, children, size)  # type: ignore[arg-type]

    def _last_rewards(
        self, positions: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray, float]]:
        """Yields each position, its (moves, players) rewards, and the returns' size."""
        for visit in paths.last_states(self._model, self._initial, positions):
            _, position, state = visit
            self._check_actions(visit)
            owners, chances, returns = [], [], []
            children = moves.all_played(state, self._model.actions[position])
            for move, child in enumerate(children):
                for chance, end, goes_on in moves.endings(child):
                    if goes_on:
                        raise self._differs(visit, move, "goes on past the time-out")
                    owners.append(move)
                    chances.append(chance)
                    returns.append(end.returns())
            earned = np.subtract(returns, state.returns()).T * chances
            rewards = np.array([np.bincount(owners, own) for own in earned]).T
            if not np.isfinite(rewards).all():
                raise GameError(
                    "This game has a payoff that is not finite. Correct the game."
                )
            yield position, rewards, np.abs(returns).max()

    def _is_usual(self, position: int, rewards: np.ndarray, size: float) -> bool:
        usual = self._graph.rewards[self._graph.moves_of(position)]
        return bool(np.allclose(rewards, usual, rtol=1e-12, atol=1e-12 * size))

    def _lasting_move(self, position: int) -> int | None:
        """Returns a move after which play can last longest, if it can go on at all."""
        links = self._model.links
        targets = links.following[links.first[position] : links.first[position + 1]]
        if not len(targets):
            return None
        lifetimes = links.lifetimes[targets]
        target = self._rng.choice(targets[lifetimes == lifetimes.max()].tolist())
        return self._graph.move_between(position, target)

    def _some_moves(self, position: int, count: int, wanted: int | None) -> list[int]:
        """Returns up to `count` random moves, and the `wanted` one if there is such."""
        every = range(moves.num_moves(self._model.actions[position]))
        if len(every) <= count:
            return list(every)
        chosen = self._rng.sample(every, count)
        if wanted in every and wanted not in chosen:
            chosen[0] = wanted
        return chosen


def _are_close(found: list[float], known: list[float], size: float) -> bool:
    pairs = zip(found, known, strict=True)
    return all(
        math.isclose(a, b, rel_tol=1e-11, abs_tol=1e-12 * size) for a, b in pairs
    )


def _history(state: pyspiel.State) -> str:
    return shortened(str(history_of(state)), 300)
