"""Confidence bounds that hold for any number of samples, and wherever sampling stops.

Let independent samples X have mean m, and be at most R. For 0 < b < 1 / R, a product of
factors (1 - b X) / (1 - b m) has mean 1, so by Ville's inequality it ever passes 1 / p
with probability at most p. With -log(1 - b x) <= b (x + c x^2) for x <= R, that gives

    n m  <=  sum of X  +  c x sum of X^2  +  log(1 / p) / b.

The second term pays for the spread that was seen, and the third for a payoff that is
too rare to have been seen. Several b are tried, and p is split among them. A
sample may be measured from a centre that earlier samples chose.
"""

import math
from collections.abc import Callable

_BETS = [0.68 / 3**k for k in range(7)]  # The values of b R that are tried.


def upper_total(total: Callable[[float], float], span: float, risk: float) -> float:
    """Returns a bound on n m that fails with probability at most `risk`.

    Args:
      total: Given c, returns at least the sum of X + c X^2.
      span: R.
      risk: p.
    """
    if span in (0, math.inf):
        return span
    best, surprise = math.inf, math.log(len(_BETS) / risk)
    for bet in _BETS:
        unseen = surprise * span / bet
        penalty = (-math.log1p(-bet) - bet) / (bet * span)
        bound = total(penalty) + unseen
        if not bound < best:  # Any bet gives a valid bound, so we may stop trying.
            break
        best = bound
    return best


def margin(squares: float, lost: int, span: float, risk: float) -> float:
    """Returns how far n m can be above the sum of X over the finished samples.

    Args:
      squares: The sum of X^2 over those.
      lost: How many more were given up. Leaving them out would be a bias, so each
        counts as the worst that it could have been: X = R.
      span, risk: R and p.
    """
    worst = lost * span if lost else 0.0  # R may be infinite.
    return upper_total(lambda c: worst + c * (squares + worst * span), span, risk)


def allowance_for_lost(lost: int, span: float) -> float:
    """Returns the most that lost samples could add to a result of `upper_total`.

    Each adds at most R + c R^2, and c is below 1 / R for all of our bets.
    """
    return 2 * lost * span if lost else 0.0
