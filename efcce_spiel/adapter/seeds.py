"""Seeding the generator of a C++ game that samples its own chance."""

import itertools
import random
from collections.abc import Iterator, Mapping
from typing import Any

import pyspiel

from efcce_spiel.games.conversion import has_sampled_chance, turn_based

SeedPath = tuple[str, ...]  # It leads through wrapped games to a seed parameter.

_NAMES = ("rng_seed", "seed")
_STEPS = 400  # A seed that changes none of so many random moves is not relied on.


def find_seed(game: pyspiel.Game) -> SeedPath | None:
    """Returns the parameter that seeds the game's luck, if it is seen to do so.

    Other seeds must give other plays, and equal seeds equal ones. One copy must also
    give other plays when it is played again: else the seed picks a game, not its luck.
    """
    if (path := _seed_path(_parameters(game))) is None:
        return None

    def copy(seed: int) -> pyspiel.Game:
        return seeded(game, path, seed)

    steps = _first_difference(copy(1), copy(2), _STEPS)
    if steps is None or _first_difference(copy(1), copy(1), steps) is not None:
        return None
    used = copy(1)
    for _ in itertools.islice(_random_play(used), steps):
        pass
    return None if _first_difference(used, copy(1), _STEPS) is None else path


def seeded(game: pyspiel.Game, path: SeedPath, seed: int) -> pyspiel.Game:
    """Returns a copy of the game with this seed."""
    parameters = inner = _parameters(game)
    for name in path[:-1]:
        inner = inner[name]
    inner[path[-1]] = seed
    return pyspiel.load_game(parameters.pop("name"), parameters)


def _parameters(game: pyspiel.Game) -> dict[str, Any]:
    return game.get_parameters() | {"name": game.get_type().short_name}


def _seed_path(parameters: Mapping[str, Any]) -> SeedPath | None:
    """A wrapper's own seed, such as that of `add_noise`, is part of the game."""
    for name, value in parameters.items():
        if isinstance(value, dict) and "name" in value:
            path = _seed_path(value)
            return None if path is None else (name, *path)
    own = dict(parameters)
    game = pyspiel.load_game(own.pop("name"), own)
    offered = game.get_type().parameter_specification
    seeds = [(name,) for name in _NAMES if name in offered and has_sampled_chance(game)]
    return seeds[0] if seeds else None


def _first_difference(one: pyspiel.Game, other: pyspiel.Game, steps: int) -> int | None:
    """Returns how many steps of the same random play tell two games apart."""
    pairs = zip(range(steps), _random_play(one), _random_play(other), strict=False)
    return next((step + 1 for step, a, b in pairs if a != b), None)


def _random_play(game: pyspiel.Game) -> Iterator[str]:
    """Yields all that is visible of each state, in one play after another."""
    rng, game = random.Random(0), turn_based(game)
    while True:
        state = game.new_initial_state()
        while not state.is_terminal():
            yield str(state)
            state.apply_action(rng.choice(state.legal_actions()))
        yield f"{state} {state.returns()}"
