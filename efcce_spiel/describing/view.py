"""What `describe` returns: a device as tables, as advice, and as a page."""

import math
import os
from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np

from efcce_spiel.describing import wording
from efcce_spiel.describing.page import page_of
from efcce_spiel.describing.positions import advice_after, joint_after
from efcce_spiel.describing.rows import Estimated, Outcome, StrategyRow
from efcce_spiel.describing.source import FigureSource
from efcce_spiel.evaluation.outcomes import OutcomeFunction
from efcce_spiel.sequence_form.form import check_player
from efcce_spiel.support import files, markup
from efcce_spiel.support.errors import check_count
from efcce_spiel.support.files import Path
from efcce_spiel.support.text import printable, table

_OUTCOMES_SHOWN, _INFOSETS_SHOWN = 10, 30
_CSV_HEADER = "player player_name infoset reach gain action action_name probability"
_CSV_ERRORS = "reach_error probability_error basis"


class View:
    """What a device advises, and what a player gains by leaving the mediator.

    `print` shows its main tables, and so does a notebook. It works each figure out when
    that is first asked for.

    Example:
      >>> import efcce_spiel as es
      >>> import numpy as np
      >>> chicken = [[6, 2], [7, 0]], [[6, 7], [2, 0]]
      >>> coin = np.array([[0, 0.5], [0.5, 0]])  # One of the two swerves.
      >>> view = es.describe(chicken, coin)
      >>> view.advice([0])  # If player 0 was told to swerve, player 1 is told not to.
      {0: 0.0, 1: 1.0}
    """

    def __init__(self, source: FigureSource) -> None:
        self._source = source

    @property
    def is_estimate(self) -> bool:
        """Whether outcomes and the strategy come from plays, and not from a walk.

        Each probability in them then has an `error`, at 95% confidence.
        """
        return self._source.is_estimate

    def outcomes(self, count: int = 10) -> list[Outcome]:
        """Returns the likeliest plays when all obey, likeliest first.

        Each has `probability`, `history`, `moves` and `payoffs`.
        """
        return self._source.named_outcomes(check_count("count", count, 0))

    def expectation(self, function: OutcomeFunction) -> float:
        """Returns the mean of a function of the game's own terminal state, if all obey.

        In an estimate it has an `error`, which takes the function to stay within the
        values that the plays met.

        Raises:
          ValueError: If the function gives no number, or a Markov device has too many
            plays to go through.
        """
        if not callable(function):
            raise TypeError(
                f"Expected a function of the terminal state, not {function!r}. For the "
                "players' payoffs, see the values of evaluate."
            )
        return self._source.expectation(function)

    def strategy(self, player: int | None = None) -> list[StrategyRow]:
        """Returns a row for each infoset of one player, or of all.

        Each has `player`, `infoset`, `reach`, `advice` and `gain`. An estimate has only
        the infosets that its plays met. A Markov device has the likeliest steps and
        positions, each of which stands for all of its histories.
        """
        if player is not None:
            player = check_player(player, len(self._source.player_names))
        rows = (named.row for named in self._source.rows)
        chosen = (row for row in rows if player in (None, row.player))
        return [row._replace(advice=dict(row.advice)) for row in chosen]

    def advice(
        self, history: Sequence[int], left_at: int | None = None
    ) -> dict[int, float]:
        """Returns how likely each legal action is to be advised to the player to move.

        That is given that every player's move in `history` was advised. It is exact,
        also if the view is an estimate.

        Args:
          history: Action ids of the turn-based game, with chance's.
          left_at: If given, the player who made the move `history[left_at]` left the
            mediator just before it. Their moves from there on are no condition.

        Raises:
          ValueError: If the history can't occur, or does not end at the turn of a
            player who has not left; or if `left_at` is no player's move.
        """
        return advice_after(self._source.root(), history, left_at)

    def joint(
        self, history: Sequence[int] = (), left_at: int | None = None
    ) -> np.ndarray:
        """Returns the joint advice at the simultaneous move that follows `history`.

        The array has an axis for each player, which is indexed by action id and ends at
        the highest legal one. The arguments are as for `advice`. A Markov device
        without threats answers at every legal history, whether it was advised or not.

        Raises:
          ValueError: If the history can't occur, or no simultaneous move begins there.
        """
        num_players = len(self._source.player_names)
        return joint_after(self._source.root(), history, left_at, num_players)

    def save(self, path: Path) -> None:
        """Writes the page as .html, or the strategy as .csv, atomically."""
        check_file_name(path)
        files.check_writable(path)
        if os.fspath(path).lower().endswith(".csv"):
            header = f"{_CSV_HEADER} {_CSV_ERRORS * self.is_estimate}".split()
            files.write_csv(path, header, _csv_rows(self._source))
        else:
            page = page_of(self._source)
            with files.atomic_write(path, text=True) as file:
                file.write(page)

    def __repr__(self) -> str:
        basis = "estimated from plays" if self.is_estimate else "exact"
        return f"<View of a device for {printable(self._source.name)}: {basis}>"

    def __str__(self) -> str:
        source = self._source
        tables = wording.tables(source, _OUTCOMES_SHOWN, _INFOSETS_SHOWN)
        figures = table([("Game", source.name), *source.figures()])
        return "\n\n".join([figures, *(t.text() for t in tables), source.verdict()])

    def _repr_html_(self) -> str:
        source = self._source
        rows = (
            ("Game", source.name),
            *source.figures(),
            ("Deviations", source.verdict()),
        )
        tables = wording.tables(source, _OUTCOMES_SHOWN, _INFOSETS_SHOWN)
        figures = markup.notebook_table(rows, has_header=False)
        return markup.notebook_output(figures, [t.html() for t in tables])


def check_file_name(path: Path) -> None:
    if not os.fspath(path).lower().endswith((".html", ".htm", ".csv")):
        raise ValueError(
            f"A view can't be saved as {os.fspath(path)}. End the name in .html for "
            "the page, or in .csv for the strategy."
        )


def _csv_rows(source: FigureSource) -> Iterator[list[Any]]:
    """Yields a row for each action. What is unknown is left blank."""
    for (player, key, reach, advice, gain), actions, names, _ in source.named_rows:
        head = [player, source.player_names[player], key, float(reach)]
        head.append("" if math.isnan(gain) else gain)
        for action, name in zip(actions, names, strict=True):
            share: Any = advice.get(action)
            row = [*head, action, name, "" if share is None else float(share)]
            if source.is_estimate:
                row += [cast(Estimated, reach).error, share.error, "estimate"]
            yield row
