"""Results on standard output, as JSON or in words, and remarks on standard error."""

import contextlib
import json
import math
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from absl import flags

from efcce_spiel.cli.process import print_result
from efcce_spiel.devices.device import CorrelationDevice, distribution_of
from efcce_spiel.support.text import table

_STOPS = {
    "gap": "reached the gap",
    "dist": "reached the distance",
    "iterations": "the limit",
    "seconds": "out of time",
    "interrupt": "interrupted",
    "device": "reached the limit, which its device does not",
}


class Summary(NamedTuple):
    """A command's result.

    Attributes:
      fields: For --json. They include the "game".
      rows, paragraphs: For people: a table of labels and values, and what follows it.
      shortfall: Why the goal was missed, if it was.
    """

    fields: dict[str, Any]
    rows: Sequence[tuple[str, str]]
    paragraphs: Sequence[str] = ()
    shortfall: str = ""


def show(summary: Summary, options: flags.FlagValues) -> None:
    if options.json:
        print_json(summary.fields)
    else:
        rows = [("Game", summary.fields["game"]), *summary.rows]
        print_result("\n\n".join([table(rows), *summary.paragraphs]))


def print_json(fields: dict[str, Any]) -> None:
    print_result(json.dumps(_finite(fields), allow_nan=False))


def _finite(value: Any) -> Any:
    """JSON has neither NaN, for a figure that is unknown, nor infinity."""
    if isinstance(value, dict):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, tuple | list):
        return [_finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def note(message: str) -> None:
    print(f"efcce-spiel: {message}", file=sys.stderr)


def note_idle(options: flags.FlagValues, name: str, reason: str) -> None:
    """Says that a flag, if it is given, has nothing to act on.

    That is no error, since scripts pass the same flags to many runs.
    """
    if options[name].present:
        note(f"--{name} does nothing {reason}.")


@contextlib.contextmanager
def warnings_as_notes() -> Iterator[None]:
    with warnings.catch_warnings(action="always", category=UserWarning):
        warnings.showwarning = lambda message, *_, **__: note(str(message))
        yield


def size_field(device: CorrelationDevice, options: flags.FlagValues) -> dict[str, Any]:
    """Counting the components can take a moment, and only --json shows the count."""
    return {"components": distribution_of(device).count()} if options.json else {}


def describe_ending(iterations: int, result: Any) -> str:
    return f"{iterations:,} ({_STOPS[result.stopped_by]}, after {result.seconds:.2f} s)"
