"""`estimate`: a device's values, and a bracket on its distance from an EFCCE."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from efcce_spiel.adapter.handle import WHAT_WORKERS_NEED, GameHandle, PackedGame
from efcce_spiel.adapter.trace import RecallError
from efcce_spiel.describing.wording import coverage_warning
from efcce_spiel.sampling import jobs
from efcce_spiel.sampling.estimating.sources import Source, Unpacker, source_of
from efcce_spiel.sampling.estimating.surveys import Budget, Plays, Survey, Surveyor
from efcce_spiel.sequence_form.form import GameLike
from efcce_spiel.support import bounds, clock
from efcce_spiel.support.errors import check_amount, check_count, time_limit, warn
from efcce_spiel.support.progress import progress_bar

_MOST_UNSURE = 0.01  # If more of the decisions are `UNSURE`, the coverage is unknown.
_SURVEY_SHARE, _LEAST_PLAY_SHARE = 0.85, 0.05  # These are shares of the time.
_Parcel = tuple[PackedGame, Unpacker]  # A worker is sent the game and the device.


@dataclasses.dataclass(frozen=True)
class Estimate:
    """What sampling says of a correlation device, in units of payoff.

    Each interval holds with probability `confidence`, for any number of samples. That
    rests only on independent samples, and on the game's declared range of payoffs.

    Attributes:
      values: Each player's mean payoff.
      value_errors: The true value is within this of it.
      dist_lower, dist_upper: A bracket on the `efcce_dist` that `evaluate` would give.
      dist_limit: The most that `efcce_dist` can be in this game: the range of payoffs,
        for each player. A bracket that is not much narrower says nothing.
      coverage: The share of decisions in fresh play at which the device has a policy.
        At the others it plays uniformly. It is NaN if a policy often plays uniformly
        and never says that it has no entry, since it may be filling in.
      confidence: As asked for.
      samples: The traversals for each player behind `dist_upper`.
      plays: The plays for each player behind `dist_lower`. The values rest on those of
        all players together.

    Example:
      >>> import efcce_spiel as es
      >>> uniform = lambda state: {0: 0.5, 1: 0.5}
      >>> guess = es.estimate("kuhn_poker", uniform, seconds=None, samples=1000)
      >>> abs(guess.values[0] - 1 / 8) <= guess.value_errors[0]
      True
    """

    values: tuple[float, ...]
    value_errors: tuple[float, ...]
    dist_lower: float
    dist_upper: float
    dist_limit: float
    coverage: float
    confidence: float
    samples: int
    plays: int

    def __eq__(self, other: object) -> bool:
        """Unknown coverages are equal, which Python 3.13's own method would deny."""
        if not isinstance(other, Estimate):
            return NotImplemented
        return vars(self) == vars(other)

    def verdict(self) -> str:
        """Says in plain words what these figures show, and what they don't."""
        bracket = f"{self.dist_lower:.3g} to {self.dist_upper:.3g}"
        findings = []
        if self.dist_lower > 0:
            findings.append(
                f"This is not an equilibrium: at {100 * self.confidence:g}% "
                f"confidence, the estimate puts its distance at {self.dist_lower:.3g} "
                "or more."
            )
        if math.isnan(self.coverage):
            findings.append(
                "This is an estimate. The policy often plays uniformly, and does not "
                "say whether it has learned to, so its coverage is unknown."
            )
        elif warning := coverage_warning(self.coverage):
            findings.append(warning)
        finding = " ".join(findings) or (
            "This is an estimate, and no proof that the game is solved."
        )
        if not self.dist_upper - self.dist_lower <= self.dist_limit / 20 < math.inf:
            use = "say how far it is" if self.dist_lower > 0 else "vouch for it"
            return f"{finding} The bracket, {bracket}, is too wide to {use}."
        return f"{finding} Together, players could gain {bracket} by deviating."


def estimate(
    game: GameLike,
    device: Any,
    seconds: float | None = 10,
    seed: int = 0,
    confidence: float = 0.95,
    *,
    samples: int | None = None,
    workers: int = 1,
    max_memory: int | None = None,
    progress: bool = False,
) -> Estimate:
    """Measures a correlation device by sampling, without walking the game.

    Args:
      game: A game.
      device: Anything that `evaluate` takes. Where it has no policy, play is
        uniform.
      seconds: How long to sample; None for no limit.
      seed: Of the samples. How many there are depends on the clock.
      confidence: Of the bracket, and of each value's error.
      samples: Stop after this many for each player. With `seconds=None`, one seed then
        gives one result.
      workers: How many of joblib's workers share the sampling.
      max_memory: Bytes in all. By default 4 GiB, or three quarters of the machine's.
      progress: Whether to show a progress bar.

    Raises:
      GameError: If the game can't be solved, or the device is for another.
      ValueError: If the weights or a policy's probabilities are no distribution, or a
        policy gives two answers at one infoset.

    Example:
      >>> import efcce_spiel as es
      >>> uniform = lambda state: {0: 0.5, 1: 0.5}
      >>> guess = es.estimate("kuhn_poker", uniform, seconds=None, samples=1000)
      >>> guess.dist_lower <= 11 / 12 <= guess.dist_upper  # The exact distance.
      True
    """
    if seconds is None and samples is None:
        raise ValueError("Give estimate a limit: seconds, samples or both.")
    most = math.inf if samples is None else check_count("samples", samples, 1)
    budget = Budget(time_limit(seconds), most)
    seed, workers = check_count("seed", seed, 0), jobs.check_workers(workers)
    check_confidence(confidence)
    request = _EstimateRequest(
        seed, confidence, workers, jobs.memory_for(max_memory), progress
    )
    handle, source = source_of(game, device)
    start = clock.now()
    try:
        return _estimate(handle, source, budget, request)
    except RecallError:
        if not handle.may_switch_keys:
            raise
    left = budget._replace(seconds=max(start + budget.seconds - clock.now(), 0))
    return _estimate(handle.with_history(), source.on_histories(), left, request)


class _EstimateRequest(NamedTuple):
    seed: int
    confidence: float
    workers: int
    max_bytes: float
    progress: bool


def _estimate(
    handle: GameHandle, source: Source, budget: Budget, request: _EstimateRequest
) -> Estimate:
    seed, confidence, workers, max_bytes, progress = request
    surveyor = Surveyor(handle, source, (seed, 0), max_bytes)
    parcel = _parcel(handle, source) if workers > 1 else None
    if parcel is not None:
        jobs.run_jobs(_wake, [()] * workers)
    start = clock.now()
    surveyor.stop_at(start + budget.seconds)
    with progress_bar(progress, "Estimating", "batches") as bar:
        share = budget._replace(seconds=_SURVEY_SHARE * budget.seconds)
        if workers == 1:
            survey = surveyor.survey(share, bar.update)
        else:
            survey = _shared_survey(handle, source, parcel, share, request)
        risk, span = (1 - confidence) / 2, np.ptp(surveyor.payoff_range(survey))
        highest = bounds.upper_total(survey.sums.highest, span, risk)
        left = start + budget.seconds - clock.now()
        left = max(left, _LEAST_PLAY_SHARE * budget.seconds)
        plays = surveyor.play(budget._replace(seconds=left), survey.sums, bar.update)
    low, high = surveyor.payoff_range(survey)
    if high - low > span:
        highest = bounds.upper_total(survey.sums.highest, high - low, risk)
    _warn_of_range(handle, low, high)
    return _conclude(survey, highest, plays, (low, high), confidence)


def check_confidence(confidence: float) -> None:
    if not 0 < check_amount("confidence", confidence) < 1:
        raise ValueError(f"confidence must be between 0 and 1, not {confidence!r}.")


def _parcel(handle: GameHandle, source: Source) -> _Parcel | None:
    """Returns what workers need, or warns that they can't have it."""
    if (packed := handle.pack(with_play_hash=True)) is None:
        handle.warn_of_one_process()
    elif (unpacker := source.pack(handle)) is None:
        warn("This policy can't be pickled for workers, so one process samples it.")
    else:
        return packed, unpacker
    return None


def _shared_survey(
    handle: GameHandle,
    source: Source,
    parcel: _Parcel | None,
    budget: Budget,
    request: _EstimateRequest,
) -> Survey:
    """Surveys a share for each worker. The result is the same in one process."""
    count, stop = request.workers, clock.now() + budget.seconds
    share = budget._replace(samples=np.ceil(budget.samples / count))
    seeds = [(request.seed, 1 + index) for index in range(count)]
    max_bytes = request.max_bytes / count
    surveys: list[Survey | None] = [None] * count
    if parcel is not None:
        shares = [(parcel, seed, max_bytes, share) for seed in seeds]
        surveys = jobs.run_jobs(_survey_in_worker, shares)
        if None in surveys:
            warn(
                "Workers can't rebuild this game or policy as it is here, so one "
                f"process samples it. {WHAT_WORKERS_NEED} The same goes for a policy."
            )
    done, left = [], surveys.count(None)
    for seed, survey in zip(seeds, surveys, strict=True):
        if survey is None:
            part = share._replace(seconds=max(stop - clock.now(), 0) / left)
            survey = Surveyor(handle, source, seed, max_bytes).survey(part)
            left -= 1
        done.append(survey)
    for survey in reversed(done[1:]):
        done[0].merge(survey)
    return done[0]


def _wake() -> None:
    """Has a worker start and import this module, ahead of the time limit."""


def _survey_in_worker(
    parcel: _Parcel, seed: tuple[int, int], max_bytes: float, budget: Budget
) -> Survey | None:
    """Returns a `Survey`, or None if the game or the device can't be rebuilt here."""
    if (handle := parcel[0].unpack()) is None or (source := parcel[1](handle)) is None:
        return None
    return Surveyor(handle, source, seed, max_bytes).survey(budget)


def _warn_of_range(handle: GameHandle, low: float, high: float) -> None:
    declared = handle.game.min_utility(), handle.game.max_utility()
    if high - low > (declared[1] - declared[0]) * (1 + 1e-9):
        warn(
            f"The game declares payoffs from {declared[0]:g} to {declared[1]:g}, but "
            "sampling met some outside that. The estimate takes them to be from "
            f"{low:g} to {high:g}, and its confidence rests on that guess. Correct the "
            "game's min_utility and max_utility."
        )


def _coverage(plays: Plays) -> float:
    if plays.unsure > _MOST_UNSURE * plays.decisions:
        return math.nan
    return plays.covered / plays.decisions if plays.decisions else float(not plays.lost)


def _conclude(
    survey: Survey,
    highest: float,
    plays: Plays,
    limits: tuple[float, float],
    confidence: float,
) -> Estimate:
    """Turns sums into bounds. Each has two sides, which share the risk."""
    (low, high), count, players = limits, plays.count, len(plays.centres)
    risk, span, lost = (1 - confidence) / 2, high - low, plays.lost
    # A lost play counts as the centre in `values`, and as the worst case in `errors`.
    values = plays.payoffs[0] / (players * count)
    margins = [bounds.margin(s, players * lost, span, risk) for s in plays.payoffs[1]]
    errors = np.divide(margins, players * count)
    errors = np.minimum(errors, np.maximum(high - values, values - low)).tolist()
    # Gains add up over the players, so a lost play or traversal is one sample for each.
    total, squares = plays.gains
    margin = bounds.margin(squares, players * lost, span, risk)
    lower = total / count - margin / count  # The upper bound on the gain's negative.
    highest += bounds.allowance_for_lost(players * survey.lost, span)
    upper = min(highest / survey.count, players * span)
    lower = min(max(0.0, float(lower)), upper)
    return Estimate(
        values=tuple(values.tolist()),
        value_errors=tuple(errors),
        dist_lower=lower,
        dist_upper=float(upper),
        dist_limit=float(players * span),
        coverage=_coverage(plays),
        confidence=confidence,
        samples=survey.count - survey.lost,
        plays=count - plays.lost,
    )
