"""From what a user names to a turn-based `pyspiel.Game`."""

import abc
import contextlib
import difflib
import importlib
import os
import re
import tempfile
import threading
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
import pyspiel

from efcce_spiel.games.conversion import turn_based
from efcce_spiel.games.payoff_arrays import game_of_arrays
from efcce_spiel.games.recall import PREFIX, with_memory
from efcce_spiel.support.archive import format_of
from efcce_spiel.support.errors import GameError, quoted
from efcce_spiel.support.files import Path
from efcce_spiel.support.text import printable


class GameHolder(abc.ABC):
    """A `MarkovGame`, which stands for its game wherever its graph is of no use."""

    @property
    @abc.abstractmethod
    def game(self) -> pyspiel.Game: ...


GameSource: TypeAlias = Path | pyspiel.Game | GameHolder | Sequence[Any] | np.ndarray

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

# Between the words, all that is no visible ASCII counts as space: so do a byte-order
# mark and a non-breaking space. The zero bytes of UTF-16 and UTF-32 are dropped first.
_GAMBIT_START = re.compile(rb"[^!-~]*[EN]FG[^!-~]+\d")

# Standard error belongs to the whole process, so one thread at a time redirects it,
# and no fork is made meanwhile.
_REDIRECTING = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_REDIRECTING.acquire,
        after_in_parent=_REDIRECTING.release,
        after_in_child=_REDIRECTING.release,
    )


def load_game(name: GameSource, *, perfect_recall: bool = False) -> pyspiel.Game:
    """Loads a game. A simultaneous one comes back turn-based.

    Args:
      name: An OpenSpiel game string, such as "kuhn_poker(players=3)"; the short
        name of one of the paper's games, such as "paper_kuhn"; the path of a
        Gambit .efg or .nfg file; a `pyspiel.Game`; or a payoff array for each player
        of a one-shot game, with axis i for the action of player i.
      perfect_recall: Whether each player also remembers their own past infosets and
        actions. If the game's players forget those, this is another game.

    Raises:
      GameError: If there is no such game, a parameter or the file is wrong, or
        the game is of a kind that can't be solved.

    Example:
      >>> import efcce_spiel as es
      >>> es.load_game("kuhn_poker(players=3)").num_players()
      3
      >>> chicken = [[6, 2], [7, 0]], [[6, 7], [2, 0]]
      >>> es.load_game(chicken).new_initial_state().legal_actions()
      [0, 1]
    """
    name = name.game if isinstance(name, GameHolder) else name
    if isinstance(name, str | os.PathLike):
        return with_memory(_load(name), perfect_recall)
    is_arrays = isinstance(name, tuple | list) or getattr(name, "ndim", 0) > 0
    game = game_of_arrays(name) if is_arrays else name
    return with_memory(turn_based(game), perfect_recall)


def _load(name: Path) -> pyspiel.Game:
    if is_gambit_file(name):
        # These need numba, which the workers of a walk should not wait for.
        from efcce_spiel.games.gambit import read_gambit
        from efcce_spiel.games.tree_game import TreeGame

        return TreeGame(read_gambit(name))
    name = os.fspath(name)
    if name.lower().endswith((".gbt", ".agg", ".bagg")):
        raise GameError(
            f"{printable(name)} is in a format of Gambit's that we don't read. Open it "
            "in Gambit, and export it as .efg or .nfg."
        )
    if is_python_file(name):
        raise GameError(
            f"{printable(name)} is a Python file, which only the command's --game flag "
            "runs. In a program, import it and pass its game."
        )
    if os.path.isfile(name) and not is_known_name(name):
        raise GameError(
            f"{printable(name)} is no Gambit file: those start with 'EFG 2 R' or "
            "'NFG 1 R'. If it is a saved form, open it with SequenceForm.load."
        )
    return load_named(PAPER_GAMES.get(name, name))


def load_named(game_string: str) -> pyspiel.Game:
    """Returns the turn-based game of a string, which never names a file of ours."""
    if recalled := game_string.startswith(PREFIX) and game_string.endswith(")"):
        game_string = game_string[len(PREFIX) : -1]
    return with_memory(turn_based(load_registered(game_string)), recalled)


def is_gambit_file(name: Path) -> bool:
    """Goes by a file's first word. A game's name always stands for that game."""
    if os.fspath(name).lower().endswith((".efg", ".nfg")):
        return not format_of(name)  # The reader says what else is wrong with it.
    if not os.path.isfile(name) or (isinstance(name, str) and is_known_name(name)):
        return False
    with contextlib.suppress(OSError), open(name, "rb") as file:
        return bool(_GAMBIT_START.match(file.read(4096).replace(b"\0", b"")))
    return False


def is_known_name(game_string: str) -> bool:
    short_name = game_string.partition("(")[0].strip()
    if "python_" in game_string or short_name not in pyspiel.registered_names():
        importlib.import_module("open_spiel.python.games")
    return short_name in PAPER_GAMES or short_name in pyspiel.registered_names()


def is_python_file(name: str) -> bool:
    return name.lower().endswith(".py")


def load_registered(game_string: str) -> pyspiel.Game:
    """Calls `pyspiel.load_game`, and turns its failures into one short message.

    A space can matter, as in "raiseSize=1 ". So spaces are dropped only if the string
    fails as it was typed, and then as few of them as will do.
    """
    attempts = [game_string]
    for spaces in (r"^\s+|\s+$|(?<=[(,])\s+|\s+(?=[(=])", r"(?<==)\s+", r"\s+(?=[,)])"):
        attempts.append(re.sub(spaces, "", attempts[-1]))
    *untidy, tidy = dict.fromkeys(attempts)
    for attempt in untidy:
        with contextlib.suppress(GameError):
            return _load_as_typed(attempt)
    return _load_as_typed(tidy)


def _load_as_typed(game_string: str) -> pyspiel.Game:
    short_name = game_string.partition("(")[0]
    if not is_known_name(game_string) or short_name in PAPER_GAMES:
        known = [*pyspiel.registered_names(), *PAPER_GAMES]
        close = difflib.get_close_matches(short_name, known)
        raise GameError(
            f"Unknown game {quoted(short_name)}. "
            + (f"Did you mean {' or '.join(close)}? " if close else "")
            + "Give a name from pyspiel.registered_names(), or a .efg or .nfg file."
        )
    try:
        with errors_kept_off_stderr():
            return pyspiel.load_game(game_string)
    except (GameError, MemoryError):
        raise
    except Exception as error:  # A game's constructor may raise anything.
        cause = " ".join(str(error).split("Available games")[0].split())[:400]
        raise GameError(
            f"OpenSpiel can't load {quoted(game_string)}: {cause.rstrip('.')}. "
            "Check the parameters' names and values; one that is a float needs a "
            "decimal point."
        ) from error


@contextlib.contextmanager
def errors_kept_off_stderr() -> Iterator[None]:
    """Drops the copy of its exception that OpenSpiel prints, and keeps all else."""
    with _REDIRECTING, contextlib.ExitStack() as cleanup:
        try:
            log = cleanup.enter_context(tempfile.TemporaryFile())
            stderr = cleanup.enter_context(open(os.dup(2), "wb"))
        except OSError:
            log = None
        if log is None:
            yield
            return
        os.dup2(log.fileno(), 2)
        printed: list[str] = []  # In parts, which another thread's output may separate.
        try:
            yield
        except pyspiel.SpielError as error:
            printed = ["OpenSpiel exception: ", f"{error}\n", str(error)]
            raise
        finally:
            os.dup2(stderr.fileno(), 2)
            log.seek(0)
            text = log.read()
            for part in printed:
                text = text.replace(part.encode(), b"")
            stderr.write(text)
