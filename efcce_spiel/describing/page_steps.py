"""The advice and the values at some positions of a Markov game, step by step.

They are rounded as a page shows them, so they stay the same over *stretches* of steps.
"""

from typing import Any, NamedTuple

import numpy as np

from efcce_spiel.describing import wording
from efcce_spiel.describing.on_graph import Inducted
from efcce_spiel.describing.page_tree import Texts
from efcce_spiel.markov import scoring
from efcce_spiel.markov.advice import Advice
from efcce_spiel.markov.backup import LEAVE, OBEY
from efcce_spiel.sequence_form.treeplex import expand, offsets

_MOST_STRETCHES = 150_000  # No page has room for more.
_NEGLIGIBLE = 1e-9  # Of a player's smallest reward. Any less is shown as 0.


class Stretch(NamedTuple):
    """What holds at a position from a step on, until that position's next stretch.

    Attributes:
      place: The position's index among those asked for.
      odds: (moves,) Its advice.
      figures: (players, 3) What each gets by obeying, by leaving, and the difference.
    """

    first_step: int
    place: int
    odds: np.ndarray
    figures: np.ndarray

    def entry(self, texts: Texts) -> list[Any]:
        moves = np.flatnonzero(self.odds)
        shares = texts.number(map(wording.percent, self.odds[moves].tolist()))
        figures = texts.number(map(wording.figure, self.figures.ravel().tolist()))
        return [self.first_step, moves.tolist(), shares, figures]


def stretches(
    source: Inducted, advice: Advice, positions: np.ndarray, steps: int
) -> tuple[list[Stretch], int]:
    """Returns the stretches of some first `steps` in order, and how many they cover."""
    model, sizes = source.model, np.diff(source.model.graph.first_move)[positions]
    owners, places = expand(sizes)
    moves, first = model.graph.first_move[positions][owners] + places, offsets(sizes)
    noise = np.maximum(source.noise, _NEGLIGIBLE * model.units)
    # The induction goes backwards, so these are what holds at the later steps.
    since, odds = np.full(len(positions), -1), np.zeros(len(moves))
    figures, found = np.zeros((len(positions), len(noise), 3)), list[Stretch]()

    def end(ending: np.ndarray) -> None:
        for place in np.flatnonzero(ending & (since >= 0)).tolist():
            own = odds[first[place] : first[place + 1]].copy()
            found.append(Stretch(int(since[place]), place, own, figures[place].copy()))

    for step, tables in scoring.tables_at(model, advice, range(steps)):
        occurs = np.isin(positions, model.layers[step], kind="table")
        new_odds = _rounded_odds(tables.advice[0, moves])
        new = _rounded_figures(tables.figures[positions], noise)
        has_changed = np.bincount(owners, new_odds != odds, len(positions)) > 0
        end(occurs & (has_changed | (new != figures).any(axis=(1, 2))))
        since[occurs], figures[occurs] = step, new[occurs]
        np.copyto(odds, new_odds, where=occurs[owners])
        if len(found) > 2 * _MOST_STRETCHES:
            steps = sorted(each.first_step for each in found)[_MOST_STRETCHES]
            found[:] = [each for each in found if each.first_step < steps]
    end(since >= 0)
    return sorted(found, key=lambda each: each.first_step), steps


def _rounded_odds(odds: np.ndarray) -> np.ndarray:
    """What is possible stays above 0, and what is uncertain stays below 1."""
    rounded, advised = np.zeros(len(odds)), np.flatnonzero(odds > wording.NOISE)
    shares = odds[advised]
    is_certain = shares >= 1 - wording.NOISE
    near = np.where(shares < wording.RARE, wording.RARE / 2, _rounded(shares, 3))
    rounded[advised] = np.where(is_certain, 1.0, near.clip(max=1 - wording.RARE))
    return rounded


def _rounded_figures(figures: np.ndarray, noise: np.ndarray) -> np.ndarray:
    obeying, leaving = figures[:, :, OBEY], figures[:, :, LEAVE]
    shown = np.stack([obeying, leaving, leaving - obeying], axis=2)
    shown[np.abs(shown) <= noise[:, None]] = 0.0
    return _rounded(shown, 4)


def _rounded(values: np.ndarray, digits: int) -> np.ndarray:
    """Keeps so many digits, and the hundredths, as `wording.figure` does."""
    sizes = np.log10(np.abs(values), where=values != 0, out=np.zeros_like(values))
    units = 10.0 ** np.minimum(np.floor(sizes) + 1 - digits, -2)
    return np.round(values / units) * units + 0.0
