"""Results on standard output, as JSON or in words, and remarks on standard error."""

import contextlib
import json
import math
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from absl import flags

from efcce_spiel.devices.device import CorrelationDevice, distribution_of
from efcce_spiel.evaluation.report import Deviation, Report
from efcce_spiel.games.tree import GameTree
from efcce_spiel.support.errors import quoted
from efcce_spiel.support.text import printable, table

_STOPS = {
    "gap": "reached the gap",
    "iterations": "the limit",
    "seconds": "out of time",
    "interrupt": "interrupted",
    "device": "reached the gap, which its device does not",
}
_MEASURES = {
    "efcce_gap": "EFCCE gap",
    "efce_gap": "EFCE gap",
    "nfcce_gap": "NFCCE gap",
    "efcce_dist": "EFCCE distance",
}
_MOVES_SHOWN = 8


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
        print(table(rows), *summary.paragraphs, sep="\n\n")


def print_json(fields: dict[str, Any]) -> None:
    print(json.dumps({k: _finite(v) for k, v in fields.items()}, allow_nan=False))


def _finite(value: Any) -> Any:
    """JSON has neither NaN, for a figure that is unknown, nor infinity."""
    if isinstance(value, tuple):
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


def report_rows(tree: GameTree, report: Report) -> list[tuple[str, str]]:
    figures = {label: getattr(report, name) for name, label in _MEASURES.items()}
    known = {label: x for label, x in figures.items() if not math.isnan(x)}
    rows = [(label, f"{x:.3e}" if x else "0") for label, x in known.items()]
    payoffs = zip(tree.player_names, report.values, strict=True)
    return [*rows, ("Payoffs", ", ".join(f"{name}: {x:.6g}" for name, x in payoffs))]


def numbers(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.6g}" for value in values)


def describe_deviation(tree: GameTree, deviation: Deviation | None) -> str:
    if deviation is None:
        return "No player gains by a blind causal deviation: this is an exact EFCCE."
    player, moves = deviation.player, list(deviation.continuation.items())
    infosets = {tree.keys[i]: i for i in tree.decisions if tree.players[i] == player}

    def name(key: str, action: int) -> str:
        branches = tree.branches(infosets[key])
        index = tree.actions[branches].tolist().index(action)
        return f"{quoted(tree.action_names[branches][index])} (action {action})"

    lines = [
        f"Best deviation: {printable(tree.player_names[player])} gains "
        f"{deviation.gain:.3e} by ignoring the advice from the infoset",
        f"  {quoted(deviation.infoset)}",
        f"on, and playing {name(*moves[0])} there" + (", then" if moves[1:] else "."),
        *(f"  {name(key, a)} at {quoted(key)}" for key, a in moves[1:_MOVES_SHOWN]),
    ]
    if len(moves) > _MOVES_SHOWN:
        more = len(moves) - _MOVES_SHOWN
        lines.append(f"  and {more} more moves, which --json lists.")
    return "\n".join(lines)
