"""The best equilibrium of a Bayesian matrix game, in rational arithmetic."""

from fractions import Fraction

import numpy as np
from random_games import NestedGame, chance, leaf, move


def hidden_draw(odds, tables):
    """Returns the game in which chance draws a (rows, columns, 2) table, unseen."""
    roots = [
        move(0, "row", *(move(1, "column", *(leaf(*c) for c in row)) for row in table))
        for table in np.array(tables, float).tolist()
    ]
    return NestedGame(chance(odds, *roots) if len(roots) > 1 else roots[0], 2)


def exact_optimum(odds, tables, weights, concept):
    rational = np.vectorize(Fraction, otypes=[object])
    odds = rational(np.array(odds, float))
    payoffs = np.tensordot(odds / odds.sum(), rational(np.array(tables, float)), 1)
    gains = []
    for player in (0, 1):
        own = np.moveaxis(payoffs[..., player], player, 0)
        advice = np.eye(len(own), dtype=int) if concept == "efce" else [[1] * len(own)]
        for fires in advice:
            for instead in own:
                gain = (instead - own) * np.array(fires, object)[:, None]
                gains.append(np.moveaxis(gain, 0, player).ravel())
    values = (payoffs @ rational(np.array(weights, float))).ravel()
    lift = 1 - min(values)  # With positive values, weights may sum to at most 1.
    rows = [*gains, [1] * len(values)]
    return _simplex(values + lift, rows, [0] * len(gains) + [1]) - lift


def _simplex(values, rows, limits):
    """Maximises over x >= 0 with rows @ x <= limits, by Bland's rule."""
    slack = np.eye(len(rows), dtype=int).tolist()
    table = [[*r, *s, limit] for r, s, limit in zip(rows, slack, limits, strict=True)]
    table = np.array([*table, [*-values, *[0] * (len(rows) + 1)]]) * Fraction(1)
    basis = list(range(len(values), len(values) + len(rows)))
    while len(better := np.flatnonzero(table[-1, :-1] < 0)):
        column = table[:, better[0]].copy()
        row = min(
            np.flatnonzero(column[:-1] > 0),
            key=lambda r: (table[r, -1] / column[r], basis[r]),
        )
        pivot = table[row] / column[row]
        table -= np.outer(column, pivot)
        table[row], basis[row] = pivot, better[0]
    return table[-1, -1]
