"""From anybody's policies to advice on a graph."""

import itertools
import random
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyspiel

from efcce_spiel.adapter.nodes import blaming_openspiel
from efcce_spiel.games.conversion import history_of
from efcce_spiel.markov import paths
from efcce_spiel.markov.advice import Advice, constant_advice
from efcce_spiel.markov.model import KEY_REMEDY, MarkovModel
from efcce_spiel.markov.paths import Visit
from efcce_spiel.markov.plays import after, any_move, play
from efcce_spiel.policies.joint import JointPolicy
from efcce_spiel.policies.kinds import joint_readers
from efcce_spiel.policies.reader import PolicyReader, TwoAnswersError
from efcce_spiel.policies.turn import Turn
from efcce_spiel.support.errors import GameError, shortened

_FURTHER_STATES = 2500  # So many are checked in plays, and so many after one move.
_MOST_AFTER_A_POSITION, _MOST_PLAYS, _LONGEST_PLAY = 8, 250, 12_500
_HABITS = (1.0, 0.0, 0.9, 0.0)  # Plays repeat their last move with these probabilities.
_Answers = dict[int, list[float] | None]  # One reader's for one player, by position.


def read_policies(
    model: MarkovModel, joints: Sequence[JointPolicy], given: Any
) -> Iterator[Advice]:
    """Asks each policy once at each position, and checks that on further histories."""
    seated = joint_readers(joints, model.handle, given, are_iterates=False)
    answers: list[dict[PolicyReader, _Answers]] = [
        {reader: {} for reader in readers} for readers in zip(*seated, strict=True)
    ]
    reached = np.flatnonzero(model.layers.last_steps >= 0).astype(np.int32)
    initial, rng = model.handle.game.new_initial_state(), random.Random(0)
    with blaming_openspiel(model.game):
        further, share = [], _FURTHER_STATES / max(len(reached), 1)
        for visit in paths.earliest_states(model, initial, reached):
            for turn in _turns(model, visit, rng):
                for reader, own in answers[turn.player].items():
                    own[visit.position] = reader.require(turn)
            for _ in range(min(int(share + rng.random()), _MOST_AFTER_A_POSITION)):
                further.append(after(model, visit, any_move(model, visit, rng), rng))
        plays = _whole_plays(model, initial, rng)  # Their states are too large to keep.
        for visit in _once_each(itertools.chain(filter(None, further), plays)):
            for turn in _turns(model, visit, rng):
                for reader, own in answers[turn.player].items():
                    _confirm(model, reader, turn, visit.step, own[visit.position])
    for readers in seated:
        each = [answers[player][reader] for player, reader in enumerate(readers)]
        yield constant_advice(model.graph, model.layers, _product(model, reached, each))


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


def _confirm(
    model: MarkovModel,
    reader: PolicyReader,
    turn: Turn,
    step: int,
    odds: list[float] | None,
) -> None:
    try:
        reader.confirm(turn, odds)
    except TwoAnswersError as error:
        history = shortened(str(pyspiel.State.history(turn.simultaneous())))
        raise GameError(
            f"Player {turn.player}'s policy reads more than a position holds with "
            f"{model.key}. At step {step}, after the actions {history}, it gives the "
            f"probabilities {error.answers[1]}, and at its first visit "
            f"{error.answers[0]}. {KEY_REMEDY} That must include all that the policy "
            "reads, such as the step or the last moves. For an agent that reads the "
            "observation tensor, key='tensor' may do."
        ) from None


def _once_each(visits: Iterable[Visit]) -> Iterator[Visit]:
    """Leaves out the histories that random plays repeat."""
    seen = set[int]()
    for visit in visits:
        if (code := hash(tuple(history_of(visit.state)))) not in seen:
            seen.add(code)
            yield visit


def _whole_plays(
    model: MarkovModel, initial: pyspiel.State, rng: random.Random
) -> Iterator[Visit]:
    """Yields the states of a play that lasts as long as it can, and of random ones."""
    yield from itertools.islice(play(model, initial, None, rng), _LONGEST_PLAY)
    habits = itertools.islice(itertools.cycle(_HABITS), _MOST_PLAYS)
    longest = _FURTHER_STATES // len(_HABITS)
    plays = (itertools.islice(play(model, initial, h, rng), longest) for h in habits)
    yield from itertools.islice(itertools.chain.from_iterable(plays), _FURTHER_STATES)


def _product(
    model: MarkovModel, positions: np.ndarray, answers: list[_Answers]
) -> np.ndarray:
    """Returns (moves,) the probability of each joint action, from each player's."""
    graph = model.graph
    dense = np.zeros(len(graph.rewards))
    for position in positions.tolist():
        joint = np.ones(1)
        for own, size in zip(answers, graph.sizes[position].tolist(), strict=True):
            joint = np.outer(joint, own.get(position) or [1.0] * size).clip(0)
        dense[graph.moves_of(position)] = joint.ravel() / joint.sum()
    return dense
