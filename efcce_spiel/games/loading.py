"""From what a user names to a turn-based `pyspiel.Game`."""

import contextlib
import difflib
import importlib
import os
import re
import tempfile
from collections.abc import Iterator

import pyspiel

from efcce_spiel.support.errors import GameError, quoted
from efcce_spiel.support.files import Path

_BATTLESHIP = (
    "battleship(board_width={},board_height=2,ship_sizes=[2],ship_values=[1],"
    "num_shots=3,allow_repeated_shots=False,loss_multiplier=2.0)"
)
PAPER_GAMES = {
    "paper_kuhn": "kuhn_poker(players=3)",
    "paper_battleship": _BATTLESHIP.format(2),
    "paper_battleship_3x2": _BATTLESHIP.format(3),
    "paper_goofspiel": "efcce_goofspiel(players=3,num_cards=3)",
    "paper_leduc": "efcce_leduc(players=3,ranks=3,suits=3)",
}


def load_game(name: Path) -> pyspiel.Game:
    """Loads a game. A simultaneous one comes back turn-based.

    Args:
      name: An OpenSpiel game string, such as "kuhn_poker(players=3)"; the short
        name of one of the paper's games, such as "paper_kuhn"; or the path of a
        Gambit .efg or .nfg file.

    Raises:
      GameError: If there is no such game, a parameter or the file is wrong, or
        the game is of a kind that can't be solved.
    """
    if not isinstance(name, str | os.PathLike):
        raise TypeError(f"Expected a game string or a path, not {name!r}.")
    if is_gambit_file(name):
        # These need numba, which the workers of a walk should not wait for.
        from efcce_spiel.games.gambit import read_gambit
        from efcce_spiel.games.tree_game import TreeGame

        return TreeGame(read_gambit(name))
    name = os.fspath(name)
    return turn_based(load_registered(PAPER_GAMES.get(name, name)))


def is_gambit_file(name: Path) -> bool:
    return os.fspath(name).lower().endswith((".efg", ".nfg"))


def load_registered(game_string: str) -> pyspiel.Game:
    """Calls `pyspiel.load_game`, and turns its failures into one short message."""
    game_string = re.sub(r"\s*([(,=])\s*", r"\1", game_string.strip())
    short_name = game_string.partition("(")[0]
    if "python_" in game_string or short_name not in pyspiel.registered_names():
        importlib.import_module("open_spiel.python.games")
    if short_name not in pyspiel.registered_names():
        close = difflib.get_close_matches(
            short_name, [*pyspiel.registered_names(), *PAPER_GAMES]
        )
        raise GameError(
            f"Unknown game {quoted(short_name)}. "
            + (f"Did you mean {' or '.join(close)}? " if close else "")
            + "Give a name from pyspiel.registered_names(), or a .efg or .nfg file."
        )
    try:
        with _errors_kept_off_stderr():
            return pyspiel.load_game(game_string)
    except GameError:
        raise
    except Exception as error:  # A game's constructor may raise anything.
        cause = " ".join(str(error).split("Available games")[0].split())[:400]
        raise GameError(
            f"OpenSpiel can't load {quoted(game_string)}: {cause.rstrip('.')}. "
            "Check the parameters' names and values; one that is a float needs a "
            "decimal point."
        ) from error


def turn_based(game: pyspiel.Game) -> pyspiel.Game:
    """Returns a game whose players move one at a time, or refuses its kind."""
    if not isinstance(game, pyspiel.Game):
        raise TypeError(
            f"Expected a pyspiel.Game, not {type(game).__name__}. "
            "efcce_spiel.load_game makes one."
        )
    kind = game.get_type()
    if kind.dynamics == pyspiel.GameType.Dynamics.MEAN_FIELD:
        raise GameError(
            f"{kind.short_name} is a mean-field game, which has a population and no "
            "game tree. Use open_spiel.python.mfg, or a version with n players."
        )
    if kind.chance_mode == pyspiel.GameType.ChanceMode.SAMPLED_STOCHASTIC:
        raise GameError(
            f"{kind.short_name} has sampled chance: it draws its random events itself "
            "and does not list their probabilities. Use a game whose chance mode is "
            "EXPLICIT_STOCHASTIC or DETERMINISTIC."
        )
    return pyspiel.convert_to_turn_based(game) if is_simultaneous(game) else game


def is_simultaneous(game: pyspiel.Game) -> bool:
    return bool(game.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS)


def original_game(game: pyspiel.Game) -> pyspiel.Game:
    """Returns the game that `turn_based` was given."""
    state = game.new_initial_state()
    return unconverted(state).get_game()


def unconverted(state: pyspiel.State) -> pyspiel.State:
    """Returns the simultaneous state inside a converted one, or else `state`.

    The result is valid only while `state` is alive.
    """
    if isinstance(state, pyspiel.TurnBasedSimultaneousState):
        return state.simultaneous_game_state()
    return state


@contextlib.contextmanager
def _errors_kept_off_stderr() -> Iterator[None]:
    """Drops what C++ prints in a block that fails: OpenSpiel prints what it raises."""
    with contextlib.ExitStack() as cleanup:
        try:
            log = cleanup.enter_context(tempfile.TemporaryFile())
            stderr = cleanup.enter_context(open(os.dup(2), "wb"))
        except OSError:
            log = None
        if log is None:
            yield
            return
        os.dup2(log.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(stderr.fileno(), 2)
        log.seek(0)
        stderr.write(log.read())
