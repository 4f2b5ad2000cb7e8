"""Sharing the time among the methods, by how they close in."""

import dataclasses
import math
from collections.abc import Callable
from typing import Protocol

from efcce_spiel.optimal.standing import Standing
from efcce_spiel.support import clock
from efcce_spiel.support.errors import GameError, warn

# Shares of the time. A method that is closing in has 1, and each bad slice halves it.
_STUCK, _RESERVE, _LEAST = 1 / 4, 1 / 16, 1 / 32
_CLOSING_IN = 0.7  # A good slice leaves this much of the method's least error so far,
_NEAR_THE_LEAD = 2.0  # and at most this many times the least of all methods.
_LEAST_PATIENCE, _PATIENCE = 20_000, 30  # Iterations, and times those so far.


def has_stalled(iterations: int, last_progress: int) -> bool:
    """Says whether a learner should give up, so that a run with no time limit ends."""
    return iterations > max(_LEAST_PATIENCE, _PATIENCE * last_progress)


def warn_of_no_memory(task: str, error: Exception) -> None:
    warn(
        f"There is no room to {task}, so other methods take over, and their bound may "
        f"stay wide. {error}"
    )


class SearchMethod(Protocol):
    def advance(self, standing: Standing, until: float) -> bool:
        """Works until about then. Returns False if it can do no more for now."""


@dataclasses.dataclass(eq=False)
class _Account:
    """A method, its share of the time, the seconds that it had, and its least error."""

    method: SearchMethod
    share: float
    spent: float = 0.0
    record: float = math.inf
    is_idle: bool = False
    has_failed: bool = False

    def run_slice(self, standing: Standing, until: float) -> bool:
        """A method that lacks memory must not cost us the work of the others."""
        try:
            return not self.has_failed and self.method.advance(standing, until)
        except (GameError, MemoryError, OSError) as error:
            warn_of_no_memory("run one of the optimiser's methods", error)
            self.has_failed = True
            return False

    def error(self, standing: Standing) -> float:
        """A method that makes no devices is judged by the best of the others'."""
        return standing.error(standing.kept.get(self.method) or standing.best())

    def review(self, standing: Standing, accounts: list["_Account"]) -> None:
        error, least = self.error(standing), min(a.error(standing) for a in accounts)
        is_leading = error <= _NEAR_THE_LEAD * least
        if is_leading and error <= _CLOSING_IN * self.record:
            self.share = 1.0
        else:
            self.share = max(self.share / 2, _STUCK if is_leading else _LEAST)
        self.record = min(self.record, error)


def share_time(
    shares: dict[SearchMethod, float],
    reserve: SearchMethod,
    standing: Standing,
    shortest: float,
    between: Callable[[], None] = lambda: None,
) -> str:
    """Runs until the goal is met, the time is up, or no method can go on.

    A slice goes to the method that is furthest behind its share, and doubles the time
    that it has had.

    Args:
      shares: The methods, with their shares at the start.
      reserve: One that is costly to set up. It joins them once none is closing in.
      standing: What they work on.
      shortest: The least length of a slice, in seconds.
      between: It is called after each slice.
    """
    accounts = [_Account(*item) for item in shares.items()]
    while not standing.is_done() and (start := clock.now()) < standing.deadline:
        busy = [account for account in accounts if not account.is_idle]
        if len(accounts) == len(shares) and all(a.share <= _STUCK for a in busy):
            accounts.append(_Account(reserve, _RESERVE))
            continue
        if not busy:
            return "stall"
        account = min(busy, key=lambda each: (each.spent + shortest) / each.share)
        before = standing.error(standing.best())
        until = min(start + max(account.spent, shortest), standing.deadline)
        has_more = account.run_slice(standing, until)
        account.spent += clock.now() - start
        if standing.error(standing.best()) < _CLOSING_IN * before:
            for other in accounts:  # They may have a use for the news.
                other.is_idle = False
        account.is_idle = not has_more
        if has_more:
            account.review(standing, accounts)
        between()
    return "seconds"
