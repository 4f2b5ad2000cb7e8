"""The rows of a page's table of infosets. `table.js` has their layout."""

from typing import Any

import numpy as np

from efcce_spiel.describing import wording
from efcce_spiel.describing.page_tree import Texts
from efcce_spiel.describing.source import FigureSource

_LARGEST_GAINS = 100
_BYTES_PER_ROW = 45  # Beside its two figures and its texts.


def table_rows(source: FigureSource, texts: Texts, most_bytes: int) -> list[list[Any]]:
    """Returns as many rows as fit: those of the largest gains, then the likeliest."""
    every = source.named_rows
    gains = np.nan_to_num([wording.gain_of(named.row, source) for named in every])
    reaches = np.array([float(named.row.reach) for named in every])
    by_gain, by_reach = (np.argsort(-each, kind="stable") for each in (gains, reaches))
    gaining = [index for index in by_gain[:_LARGEST_GAINS].tolist() if gains[index] > 0]
    ranks = np.transpose(
        [np.unique(a, return_inverse=True)[1] for a in (reaches, gains)]
    )
    rows, size = {}, 0
    for index in dict.fromkeys(gaining + by_reach.tolist()):
        named, row = every[index], every[index].row
        names, shares = wording.likely_advice(named)
        gain = wording.figure(wording.gain_of(row, source), digits=3)
        figures = wording.precise_percent(row.reach), gain
        seen = texts.number([row.infoset, *source.known_draws(index)])
        advice = texts.number(names), texts.number(shares), int(named.has_policy)
        rows[index] = [row.player, seen, *advice, *figures, *ranks[index].tolist()]
        size += _BYTES_PER_ROW + sum(map(len, figures))
        if size + texts.num_bytes > most_bytes:
            break
    return [rows[index] for index in sorted(rows)]
