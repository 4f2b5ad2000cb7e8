"""Remarks to the user, on standard error."""

import contextlib
import sys
import warnings
from collections.abc import Iterator

from absl import flags

from efcce_spiel.sequence_form.form import GameLike, SequenceForm


def note(message: str) -> None:
    print(f"efcce-spiel: {message}", file=sys.stderr)


def note_idle(options: flags.FlagValues, name: str, reason: str) -> None:
    """Says that a flag, if it is given, has nothing to act on.

    That is no error, since scripts pass the same flags to many runs.
    """
    if options[name].present:
        note(f"--{name} does nothing {reason}.")


def note_if_not_walked(options: flags.FlagValues, game: GameLike | None) -> None:
    if game is None or isinstance(game, SequenceForm):
        for name in ("workers", "perfect_recall"):
            note_idle(options, name, "when there is no game to walk")


@contextlib.contextmanager
def warnings_as_notes() -> Iterator[None]:
    with warnings.catch_warnings(action="always", category=UserWarning):
        warnings.showwarning = lambda message, *_, **__: note(str(message))
        yield
