"""From anybody's policies to advice on a graph."""

import functools
import random
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyspiel

from efcce_spiel.adapter.nodes import blaming_openspiel
from efcce_spiel.markov import moves, paths
from efcce_spiel.markov.advice import Advice, changes_of
from efcce_spiel.markov.model import KEY_REMEDY, MarkovModel
from efcce_spiel.markov.paths import Visit
from efcce_spiel.policies.joint import JointPolicy
from efcce_spiel.policies.kinds import joint_readers
from efcce_spiel.policies.reader import PolicyReader, TwoAnswersError
from efcce_spiel.policies.reading import MissingEntryError
from efcce_spiel.policies.turn import Turn
from efcce_spiel.support.errors import GameError, shortened

_FURTHER_STATES = (
    2500  # So many are checked in whole plays, and so many after one move.
)
_HABITS = (0.0, 1.0, 0.0, 0.9)  # Plays repeat their last move with these probabilities.
_Answers = dict[int, list[float] | None]  # One reader's for one player, by position.


def read_policies(
    model: MarkovModel, joints: Sequence[JointPolicy], given: Any
) -> Iterator[Advice]:
    """Asks each policy once at each position, and checks that on further histories."""
    seated = joint_readers(joints, model.handle, given, are_iterates=False)
    answers: dict[tuple[PolicyReader, int], _Answers] = {
        (reader, player): {}
        for readers in seated
        for player, reader in enumerate(readers)
    }
    reached = np.flatnonzero(model.layers.last_steps >= 0).astype(np.int32)
    initial, rng = model.handle.game.new_initial_state(), random.Random(0)
    with blaming_openspiel(model.game):
        second, share = [], _FURTHER_STATES / max(len(reached), 1)
        for visit in paths.earliest_states(model, initial, reached):
            for turn in _turns(model, visit, rng):
                for (reader, player), own in answers.items():
                    if player == turn.player:
                        own[visit[1]] = _read(reader, turn)
            for _ in range(min(int(share + rng.random()), 8)):
                second += _next_visit(model, visit, _any_move(model, visit, rng), rng)
        for visit in (*second, *_whole_plays(model, initial, rng)):
            for turn in _turns(model, visit, rng):
                for (reader, player), own in answers.items():
                    if player == turn.player:
                        _confirm(model, reader, turn, own[visit[1]])
    for readers in seated:
        dense = _product(
            model, reached, [answers[pair[::-1]] for pair in enumerate(readers)]
        )
        yield Advice(
            model.graph,
            changes_of(model.graph, dense, reached, model.layers.horizon - 1),
        )


def _turns(model: MarkovModel, visit: Visit, rng: random.Random) -> Iterator[Turn]:
    """Yields each mover's turn. Those before them have chosen at random, and unseen."""
    _, position, state = visit
    movers = [
        (player, own) for player, own in enumerate(model.actions[position]) if own
    ]
    for player, legal in movers:
        key = model.handle.around(state).information_state_string(player)
        yield Turn(model.handle.game, state, player, key, legal)
        if player != movers[-1][0]:
            state = state.child(rng.choice(legal))


def _read(reader: PolicyReader, turn: Turn) -> list[float] | None:
    if (odds := reader.read(turn)) is None and not reader.is_uniform_by_default:
        raise MissingEntryError(
            f"The policy is missing {turn}. Give a joint policy that answers at every "
            "position; or use estimate, which plays uniformly where an entry is missing."
        )
    return odds


def _confirm(
    model: MarkovModel, reader: PolicyReader, turn: Turn, odds: list[float] | None
) -> None:
    try:
        reader.confirm(turn, odds)
    except TwoAnswersError as error:
        history = shortened(str(pyspiel.State.history(turn.simultaneous())))
        raise GameError(
            f"Player {turn.player}'s policy reads more than a position holds with "
            f"{model.key}. After the actions {history} it gives {error.answers[1]}, but "
            f"at another history of that position {error.answers[0]}. {KEY_REMEDY} That "
            "must include all that the policy reads."
        ) from None


def _whole_plays(
    model: MarkovModel, initial: pyspiel.State, rng: random.Random
) -> Iterator[Visit]:
    """Yields the states of random plays. The first play lasts as long as it can."""
    left, lifetimes = _FURTHER_STATES, model.links.lifetimes
    for count in range(_FURTHER_STATES // 10):
        if left <= 0:
            return
        visits, move = _going_on(model, initial.clone(), 0, rng), -1
        while visits and left > (-_FURTHER_STATES * 4 if count == 0 else 0):
            yield (visit := visits[0])
            left, (_, position, _) = left - 1, visit
            targets = model.links.successors[[position]].indices if count == 0 else ()
            is_legal = 0 <= move < moves.num_moves(model.actions[position])
            if len(targets):
                best = max(
                    targets, key=lambda target: (lifetimes[target], rng.random())
                )
                move = model.graph.move_between(position, best)
            elif not (is_legal and rng.random() < _HABITS[count % len(_HABITS)]):
                move = _any_move(model, visit, rng)
            visits = _next_visit(model, visit, move, rng)
        left = _FURTHER_STATES if count == 0 else left


def _any_move(model: MarkovModel, visit: Visit, rng: random.Random) -> int:
    return rng.randrange(moves.num_moves(model.actions[visit[1]]))


def _next_visit(
    model: MarkovModel, visit: Visit, move: int, rng: random.Random
) -> list[Visit]:
    step, position, state = visit
    return _going_on(
        model, moves.played(state, model.actions[position], move), step + 1, rng
    )


def _going_on(
    model: MarkovModel, state: pyspiel.State, step: int, rng: random.Random
) -> list[Visit]:
    """Returns one random way in which chance lets play go on, if there is any."""
    for _, child, goes_on in moves.endings(state, rng):
        if goes_on:
            return [(step, model.checked_position(child, step), child)]
    return []


def _product(
    model: MarkovModel, positions: np.ndarray, answers: list[_Answers]
) -> np.ndarray:
    """Returns (moves,) the probability of each joint action, from each player's odds."""
    dense = np.zeros(len(model.graph.rewards))
    for position, sizes in zip(
        positions.tolist(), model.graph.sizes[positions].tolist(), strict=True
    ):
        odds = [
            own.get(position) or [1.0] * size
            for own, size in zip(answers, sizes, strict=True)
        ]
        joint = functools.reduce(
            np.multiply.outer, [np.maximum(each, 0.0) for each in odds]
        )
        dense[model.graph.moves_of(position)] = joint.ravel() / joint.sum()
    return dense
