"""Random plays of a game whose graph is known."""

import random
from collections.abc import Iterator

import pyspiel

from efcce_spiel.markov import moves
from efcce_spiel.markov.model import MarkovModel
from efcce_spiel.markov.paths import Visit


def play(
    model: MarkovModel, initial: pyspiel.State, habit: float | None, rng: random.Random
) -> Iterator[Visit]:
    """`habit` is the chance of repeating a move. With None, play lasts long instead."""
    visit, move = _going_on(model, initial.clone(), 0, rng), -1
    while visit is not None:
        yield visit
        if habit is None:
            move = model.lasting_move(visit.position, rng)
        elif rng.random() >= habit:
            move = -1
        if not 0 <= move < moves.num_moves(model.actions[visit.position]):
            move = any_move(model, visit, rng)
        visit = after(model, visit, move, rng)


def any_move(model: MarkovModel, visit: Visit, rng: random.Random) -> int:
    return rng.randrange(moves.num_moves(model.actions[visit.position]))


def after(
    model: MarkovModel, visit: Visit, move: int, rng: random.Random
) -> Visit | None:
    child = moves.played(visit.state, model.actions[visit.position], move)
    return _going_on(model, child, visit.step + 1, rng)


def _going_on(
    model: MarkovModel, state: pyspiel.State, step: int, rng: random.Random
) -> Visit | None:
    """Returns one random way in which chance lets play go on, if there is any."""
    if (child := moves.any_decision(state, rng)) is None:
        return None
    return Visit(step, model.checked_position(child, step), child)
