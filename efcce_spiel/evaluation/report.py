"""What an evaluation finds, and how that reads."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from efcce_spiel.support import markup
from efcce_spiel.support.errors import quoted
from efcce_spiel.support.text import amount, gap_text, printable, without_noise

FIGURES = {
    "efcce_gap": "EFCCE gap",
    "efce_gap": "EFCE gap",
    "nfcce_gap": "NFCCE gap",
    "efcce_dist": "EFCCE distance",
}
_MOVES_SHOWN = 8


@dataclasses.dataclass(frozen=True)
class Deviation:
    """A blind causal deviation: obey until `infoset`, then play `continuation`.

    Attributes:
      player: Who deviates.
      infoset: The trigger's information-state string.
      gain: The rise in the player's expected payoff, over all of play.
      continuation: The action id to play at `infoset` and at each later infoset of
        the player that these actions can lead to, by information-state string.

    Example:
      >>> import efcce_spiel as es
      >>> chicken = [[6, 2], [7, 0]], [[6, 7], [2, 0]]
      >>> deviation = es.evaluate(chicken, lambda state: 1).best_deviation  # A crash.
      >>> deviation.player, deviation.gain, list(deviation.continuation.values())
      (0, 2.0, [0])
    """

    player: int
    infoset: str
    gain: float
    continuation: dict[str, int] = dataclasses.field(repr=False, hash=False)


@dataclasses.dataclass(frozen=True)
class PlayerReport:
    """One player's figures. A `Report` has the largest gaps, and the total distance.

    Example:
      >>> import efcce_spiel as es
      >>> first, second = es.evaluate("kuhn_poker", lambda state: 0).players
      >>> first.value, first.efcce_dist, second.efcce_dist
      (0.0, 1.0, 1.0)
    """

    value: float
    efcce_gap: float
    efce_gap: float
    nfcce_gap: float
    efcce_dist: float


@dataclasses.dataclass(frozen=True, repr=False)
class Report:
    """How far a correlation device is from equilibrium, in units of payoff.

    Each gap is the most that one player gains by one deviation, or 0. Printed, or
    as a table in a notebook, a report shows rounding noise as 0.

    Attributes:
      efcce_gap: The player deviates at an infoset, before seeing its advice.
      efce_gap: The player deviates at an infoset, on seeing a certain advice.
      nfcce_gap: The player ignores all advice.
      efcce_dist: OpenSpiel's `EFCCEDist`, in which each player may deviate at many
        infosets, and the players' gains add up.
      values: Each player's expected payoff.
      best_deviation: One that gains `efcce_gap`. It is None if that is 0, and on the
        graph of a Markov game.
      subgame_gap: On such a graph, the most that a player gains by leaving at any step
        and position that some play reaches, given that it does. On a tree it is None.
      is_upper_bound: Whether the gaps and the distance are only upper bounds. They are
        on a graph, for a mixture and for a device with threats. The values are exact.
      players: Each one's value, gaps and part of the distance.

    Example:
      >>> import efcce_spiel as es
      >>> uniform = lambda state: {0: 0.5, 1: 0.5}
      >>> report = es.evaluate("kuhn_poker", uniform)
      >>> round(report.efcce_gap, 6), round(report.efcce_dist, 6)
      (0.25, 0.916667)
    """

    efcce_gap: float
    efce_gap: float
    nfcce_gap: float
    efcce_dist: float
    values: tuple[float, ...]
    best_deviation: Deviation | None
    subgame_gap: float | None = None
    is_upper_bound: bool = False
    players: tuple[PlayerReport, ...] = dataclasses.field(default=(), compare=False)

    # The labels are no field, and are not in `vars` or in a pickle.
    __slots__ = ("__dict__", "__weakref__", "_labels")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    def __repr__(self) -> str:
        fields = list(vars(denoised(self)).items())[:-1]  # The last is `players`.
        fields = fields[:-2] if self.subgame_gap is None else fields
        return f"Report({', '.join(f'{name}={value!r}' for name, value in fields)})"

    def _repr_html_(self) -> str:
        rows = report_rows(self, ".4g")
        if not math.isnan(self.efcce_gap):
            rows.append(("Deviations", deviation_text(self)))
        return markup.notebook_output(markup.notebook_table(rows, has_header=False))


def report_of(figures: np.ndarray, **fields: Any) -> Report:
    """Takes (5, players), with a row for each field of a `PlayerReport`."""
    values, *gaps, distances = figures
    efcce, efce, nfcce = np.max(gaps, axis=1).tolist()
    players = tuple(PlayerReport(*own) for own in figures.T.tolist())
    fields = {"best_deviation": None, "players": players} | fields
    return Report(
        efcce, efce, nfcce, float(distances.sum()), tuple(values.tolist()), **fields
    )


class Labels(NamedTuple):
    """What it takes to print a report.

    Attributes:
      players: Their names.
      noise: For each player, the size up to which a payoff or a gain prints as 0.
      actions: The names of the best deviation's actions.
    """

    players: Sequence[str]
    noise: Sequence[float]
    actions: Sequence[str] = ()


def labelled(report: Report, labels: Labels) -> Report:
    object.__setattr__(report, "_labels", labels)
    return report


def labels_of(report: Report) -> Labels:
    players = range(len(report.values))
    plain = Labels([f"Player {player}" for player in players], [0.0] * len(players))
    return getattr(report, "_labels", plain)


def denoised(report: Report) -> Report:
    """Returns a report to print, in which rounding noise is 0."""
    noise = labels_of(report).noise
    gaps = {name: without_noise(getattr(report, name), noise) for name in FIGURES}
    pairs = zip(report.values, noise, strict=True)
    values = tuple(without_noise(value, [size]) for value, size in pairs)
    deviation = report.best_deviation if gaps["efcce_gap"] else None
    if report.subgame_gap is not None:
        gaps["subgame_gap"] = without_noise(report.subgame_gap, noise)
    changes: dict[str, Any] = gaps | {"values": values, "best_deviation": deviation}
    return dataclasses.replace(report, **changes)


def report_rows(report: Report, style: str = ".3e") -> list[tuple[str, str]]:
    """Returns each known figure's label and text. `style` is the format of a gap."""
    names, noise, _ = labels_of(report)
    gaps = [(label, getattr(report, name)) for name, label in FIGURES.items()]
    gaps += [("Subgame gap", report.subgame_gap)] * (report.subgame_gap is not None)
    bound = "at most " * report.is_upper_bound
    known = ((label, gap) for label, gap in gaps if not math.isnan(gap))
    rows = [(label, bound + gap_text(gap, noise, style)) for label, gap in known]
    payoffs = zip(names, denoised(report).values, strict=True)
    return [
        *rows,
        ("Payoffs", ", ".join(f"{name}: {amount(x, 6)}" for name, x in payoffs)),
    ]


def deviation_text(report: Report) -> str:
    """Says on a few lines what the best deviation is."""
    if report.subgame_gap is not None:
        distance = gap_text(report.efcce_dist, labels_of(report).noise, ".4g")
        return (
            "Together, the players gain "
            f"{'at most ' * report.is_upper_bound}{distance} by leaving whenever that "
            "is best."
        )
    if (deviation := denoised(report).best_deviation) is None:
        return (
            "No player gains by a blind causal deviation, beyond rounding: this is an "
            "exact EFCCE."
        )
    labels = labels_of(report)
    keys, moves = list(deviation.continuation), []
    actions = list(deviation.continuation.values())
    for index, action in enumerate(actions[:_MOVES_SHOWN]):
        named = labels.actions and f"{quoted(labels.actions[index])} (action {action})"
        moves.append(named or f"action {action}")
    lines = [
        f"Best deviation: {printable(labels.players[deviation.player])} gains "
        f"{deviation.gain:.3e} by ignoring the advice from the infoset",
        f"  {quoted(deviation.infoset)}",
        f"on, and playing {moves[0]} there" + (", then" if moves[1:] else "."),
        *(f"  {moves[k]} at {quoted(keys[k])}" for k in range(1, len(moves))),
    ]
    if more := len(keys) - len(moves):
        lines.append(f"  and {more} more moves, which the field best_deviation has.")
    return "\n".join(lines)
