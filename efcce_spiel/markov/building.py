"""From a `pyspiel.Game` to its model, by the key with the smallest sound graph."""

import contextlib
from collections.abc import Iterator
from typing import Any

import pyspiel

from efcce_spiel.adapter.checked import kept_game_hint
from efcce_spiel.adapter.walker import SAMPLING_REMEDY, TooLargeError
from efcce_spiel.games.conversion import has_perfect_information, has_sampled_chance
from efcce_spiel.games.identity import is_built_in
from efcce_spiel.markov import checks
from efcce_spiel.markov.expansion import Expansion
from efcce_spiel.markov.keys import Key
from efcce_spiel.markov.model import KEY_REMEDY, MarkovModel
from efcce_spiel.markov.referee import KeyConflictError, Referee
from efcce_spiel.support.errors import GameError, quoted
from efcce_spiel.support.progress import progress_bar

MAX_POSITIONS = 2_000_000
_RUNNING_TOTALS = (
    "Check that returns() gives the total so far at every state, and not only at the "
    "end. "
)


def refusal(game: pyspiel.Game) -> str:
    """Says why a game can't be a Markov game, or returns "" if it can."""
    if has_sampled_chance(game):
        return (
            "it draws its random events itself, and does not list their probabilities"
        )
    if game.get_type().information == pyspiel.GameType.Information.ONE_SHOT:
        with _blaming(game):
            if game.new_initial_state().is_simultaneous_node():
                return ""
    if not has_perfect_information(game):
        return (
            "it does not declare perfect information, and players who see a whole "
            "position would see what is hidden from them. No key changes that"
        ) + f". {declaration_hint(game)}".rstrip(". ")
    return ""


def declaration_hint(game: pyspiel.Game) -> str:
    """Returns a sentence for a user's game that may only lack the declaration."""
    if is_built_in(game) or has_perfect_information(game) or has_sampled_chance(game):
        return ""
    return (
        "If all players do see the whole position, declare PERFECT_INFORMATION in the "
        "GameType, and it can be solved as a Markov game."
    )


def build(
    game: pyspiel.Game, keys: list[Key], max_positions: int, progress: bool
) -> MarkovModel:
    """Tries the keys, and then those that failed a check with the step added."""
    if reason := refusal(game):
        raise GameError(
            f"{quoted(str(game))} is no Markov game: {reason}. Solve it on its tree, "
            f"or {SAMPLING_REMEDY}."
        )
    failures: dict[Key, GameError] = {}
    with _blaming(game), progress_bar(progress, "Expanding", "positions") as bar:
        if model := _race(game, keys, max_positions, failures, bar):
            return model
        unsound = (
            k for k, error in failures.items() if isinstance(error, KeyConflictError)
        )
        stepped = [key._replace(with_step=True) for key in unsound if not key.with_step]
        if model := _race(game, stepped, max_positions, failures, bar):
            return model
    causes = " ".join(str(failures[key]) for key in keys)
    if conflicts := [e for e in failures.values() if isinstance(e, KeyConflictError)]:
        also = "Adding the step to the key does not help. " * bool(stepped)
        totals = _RUNNING_TOTALS * any(error.is_about_rewards for error in conflicts)
        raise KeyConflictError(
            f"No key fits {quoted(str(game))}. {causes} {also}Either the key hides "
            "something, or the game draws random numbers outside of chance nodes. "
            f"{totals}{KEY_REMEDY}"
        )
    raise TooLargeError(
        f"{quoted(str(game))} can't be solved as a Markov game. {causes} If its states "
        "hold more than matters, such as the history, give a coarser key, as in "
        "MarkovGame(game, key='repeated') or --key. Or choose smaller parameters, "
        f"raise max_positions, or {SAMPLING_REMEDY}."
    )


def _race(
    game: pyspiel.Game,
    keys: list[Key],
    limit: int,
    failures: dict[Key, GameError],
    bar: Any,
) -> MarkovModel | None:
    """Always advances the smallest graph, so that the first to be done is the smallest.

    The second key joins only when the first has failed, or tells apart two states that
    the second does not. Until then its graph can't be the smaller one.
    """
    waiting, running = list(keys), list[Expansion]()
    while waiting or running:
        if waiting and (not running or running[0].may_be_too_fine):
            key = waiting.pop(0)
            running.append(Expansion(game, key, limit, next(iter(waiting), None)))
        leader = min(running, key=lambda expansion: len(expansion.index))
        try:
            if not leader.queue:
                parts = leader.key, leader.index, leader.actions, leader.graph()
                bar.set_postfix_str("checking")
                model = MarkovModel(game, *parts)
                facts = leader.initial, leader.endings_of_a_move, leader.rounding
                checks.complete(Referee(model, *facts))
                return model
            leader.advance()
            bar.update(len(leader.actions) - bar.n)
        except (TooLargeError, KeyConflictError) as error:
            failures[leader.key] = error.with_traceback(None)
            running.remove(leader)
    return None


@contextlib.contextmanager
def _blaming(game: pyspiel.Game) -> Iterator[None]:
    try:
        yield
    except (GameError, MemoryError):
        raise
    except Exception as error:  # A user's code may raise anything.
        hint = ""
        with contextlib.suppress(Exception):
            hint = kept_game_hint(game.new_initial_state())
        raise GameError(
            f"Playing {quoted(str(game))} failed: {type(error).__name__} "
            f"{quoted(str(error), 300)}. Correct the game. The key 'string' needs its "
            "states' __str__, and every key needs returns() at every state." + hint
        ) from error
