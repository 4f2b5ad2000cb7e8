"""Figures as text, and the tables that the terminal and notebooks show."""

import bisect
import heapq
import math
from collections.abc import Sequence
from typing import NamedTuple

from efcce_spiel.describing.rows import Estimated, NamedRow, Outcome, StrategyRow
from efcce_spiel.describing.source import FigureSource
from efcce_spiel.sequence_form.model import NOISE
from efcce_spiel.support import markup
from efcce_spiel.support.text import amount, counted, one_line, table

RARE = 1e-4  # Advice that is less likely counts as all but never given.
_POOR_COVERAGE = 0.5
_ACTIONS_SHOWN = 8  # In a row of the strategy.
_MOVES_SHOWN = 40  # In a row of the outcomes.


class Table(NamedTuple):
    """Rows of text, of which the first is the header; and a remark on them."""

    title: str
    rows: list[tuple[str, ...]]
    remark: str

    def text(self) -> str:
        rows = [list(map(one_line, row)) for row in self.rows]
        return f"{self.title}:\n{table(rows)}\n{self.remark}".rstrip()

    def html(self) -> markup.Markup:
        return markup.joined(
            markup.tag("h4", self.title),
            markup.notebook_table(self.rows),
            markup.tag("p", self.remark) if self.remark else "",
        )


def figure(value: float, noise: float = 0.0, digits: int = 4) -> str:
    """Returns a number, with its error if it is an estimate."""
    if isinstance(value, Estimated):
        return f"{value:.{value.digits()}g} ± {_two_digits(value.error)}"
    if abs(value) <= noise:
        return "0"
    return "unknown" if math.isnan(value) else amount(value, digits)


def percent(probability: float) -> str:
    """Only what is certain reads as 100%, and only what is impossible as 0%."""
    if isinstance(probability, Estimated) and probability.error >= RARE:
        return precise_percent(probability)
    if probability < RARE:
        return "<0.01%" if probability > NOISE else "0%"
    if NOISE < 1 - probability <= 5 * RARE:
        return ">99.9%"
    return f"{100 * probability:.3g}%"


def precise_percent(probability: float) -> str:
    """Does what `percent` does, but keeps the digits of a rare event."""
    if isinstance(probability, Estimated) and probability.error:
        return f"{100 * probability:.3g}% ± {_two_digits(100 * probability.error)}%"
    return (
        f"{100 * probability:.3g}%"
        if NOISE < probability < RARE
        else percent(probability)
    )


def of_play(share: float) -> str:
    return f"{percent(share) if share >= RARE else 'less than 0.01%'} of obedient play"


def _two_digits(error: float) -> str:
    """Writes 100 as that, and not as 1e+02."""
    return f"{float(f'{error:.2g}'):g}"


def gain_of(row: StrategyRow, source: FigureSource) -> float:
    """Returns a row's gain, or 0 if that is rounding, as where play never comes."""
    is_noise = row.reach <= NOISE or abs(row.gain) <= source.noise[row.player]
    return 0.0 if is_noise and not math.isnan(row.gain) else row.gain


def coverage_warning(coverage: float) -> str:
    """Says so if a device has a policy at few of the decisions in play."""
    if coverage >= _POOR_COVERAGE:
        return ""
    return (
        f"This device has learned {'next to nothing' if coverage < 0.1 else 'little'}: "
        f"it has a policy at {coverage:.1%} of the decisions in play, and moves at "
        "random at the others. It is not a solution of this game."
    )


def payoffs_text(payoffs: Sequence[float], source: FigureSource) -> list[str]:
    """The game's own payoffs hold no more noise than that of 0.1 + 0.2 - 0.3."""
    pairs = zip(payoffs, source.noise, strict=True)
    return [figure(payoff, min(noise, 1e-15), 6) for payoff, noise in pairs]


def action_labels(actions: Sequence[int], names: Sequence[str]) -> Sequence[str]:
    """Returns an infoset's names, with the action ids if some are blank or alike."""
    if len({name.strip() for name in names} - {""}) == len(names):
        return names
    return [f"{name}#{action}" for name, action in zip(names, actions, strict=True)]


def move_labels(source: FigureSource, outcome: Outcome) -> list[str]:
    movers = source.movers(outcome) if any(source.naming) else [0] * len(outcome.moves)
    return list(map(source.naming.label, movers, outcome.history, outcome.moves))


def likeliest_outcomes(source: FigureSource, count: int) -> list[Outcome]:
    """Leaves out those that are only rounding noise."""
    outcomes = source.outcomes(count)
    return [o for o in outcomes if o.probability > NOISE * outcomes[0].probability]


def outcomes_remark(source: FigureSource, outcomes: Sequence[Outcome]) -> str:
    if not outcomes:
        return "All plays are too long and unlikely to list."
    if not source.is_estimate:
        share = sum(outcome.probability for outcome in outcomes)
        return f"These make up {percent(share)} of play." * (share < 1 - 1e-9)
    first = outcomes[0].probability
    if isinstance(first, Estimated) and first.error >= first:
        return "No outcome came up often enough to tell that it is a likely one."
    return ""


def likely_advice(named: NamedRow) -> tuple[list[str], list[str]]:
    """Returns the names of the likeliest actions, and their percentages."""
    if named.row.reach <= NOISE:
        return [], []
    odds = list(named.row.advice.values())
    shown = [index for index, share in enumerate(odds) if share > NOISE]
    rest = []
    if len(shown) > _ACTIONS_SHOWN:
        rest = sorted(shown, key=lambda index: -odds[index])[_ACTIONS_SHOWN - 1 :]
        shown = sorted(set(shown) - set(rest))
    labels = action_labels(named.actions, named.names)
    names, shares = [labels[i] for i in shown], [percent(odds[i]) for i in shown]
    if rest:
        names.append(f"({len(rest)} other actions)")
        shares.append(percent(_total([odds[index] for index in rest])))
    return names, shares


def _total(odds: list[float]) -> float:
    errors = [share.error for share in odds if isinstance(share, Estimated)]
    return Estimated(sum(odds), min(sum(errors), 1.0)) if errors else sum(odds)


def outcomes_table(source: FigureSource, count: int) -> Table:
    outcomes = likeliest_outcomes(source, count)
    rows: list[tuple[str, ...]] = [("Probability", "Payoffs", "Moves")]
    for outcome in outcomes:
        if len(moves := move_labels(source, outcome)) > _MOVES_SHOWN:
            moves[_MOVES_SHOWN // 2 :] = [f"... ({len(moves):,} moves in all)"]
        lists = payoffs_text(outcome.payoffs, source), moves
        rows.append((figure(outcome.probability), *map(", ".join, lists)))
    title = "Likeliest outcomes" + ", estimated" * source.is_estimate
    return Table(title, rows, outcomes_remark(source, outcomes))


def strategy_table(source: FigureSource, count: int) -> Table:
    """Returns the `count` infosets that play is likeliest to arrive at."""
    every = source.named_rows
    players = [named.row.player for named in every]

    def rank(index: int) -> tuple[float, int]:
        """The players take turns among infosets that are equally likely."""
        first = bisect.bisect_left(players, players[index])
        return every[index].row.reach, first - index

    chosen = heapq.nlargest(count, range(len(every)), rank)
    rows: list[tuple[str, ...]] = [("Player", "Reach", "Gain", "Advice", "Infoset")]
    for named in (every[index] for index in sorted(chosen)):
        player, key, reach, *_ = named.row
        advice = ", ".join(map(" ".join, zip(*likely_advice(named), strict=True)))
        numbers = figure(reach, NOISE), figure(gain_of(named.row, source))
        advice = (advice or "-") + " (no policy)" * (not named.has_policy)
        rows.append((source.player_names[player], *numbers, advice, key))
    remark = (
        f"These are the likeliest {len(chosen):,} of {counted(len(every), 'infoset')}"
        f"{' that the plays met' * source.is_estimate}. A CSV file has them all."
    )
    title = "Strategy" + ", estimated" * source.is_estimate
    return Table(title, rows, remark if len(chosen) < len(every) else "")


def tables(source: FigureSource, outcomes: int, infosets: int) -> list[Table]:
    """Returns the outcomes and the strategy, unless no row of one is wanted."""
    makers = (outcomes_table, outcomes), (strategy_table, infosets)
    return [make(source, count) for make, count in makers if count]
