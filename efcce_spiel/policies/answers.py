"""What a policy's answer at one infoset means, in each shape that we can be sure of."""

import numbers
from collections.abc import Mapping, Sequence, Set
from typing import Any

from efcce_spiel.policies.turn import Turn
from efcce_spiel.support.errors import quoted

TOLERANCE = 1e-6  # On sums of probabilities, which may come from float32.
NEGLIGIBLE = 1e-9  # A weight that is no further below 0 is an LP's way to say 0.


class _AmbiguousError(ValueError):
    """The answer has two readings."""


def read_answer(answer: Any, turn: Turn) -> list[float] | None:
    """Returns the probability of each legal action, or None for "no entry"."""
    try:
        by_action = _by_action(answer, turn)
    except (TypeError, ValueError) as error:
        hint = f" {error}" if isinstance(error, _AmbiguousError) else ""
        raise ValueError(
            f"At {turn} the policy gives {quoted(repr(answer))}.{hint} Give a dict "
            "from action ids to probabilities, one action, or a flat row of "
            "probabilities for all actions or for the legal ones."
        ) from None
    if not by_action:
        return None
    odds = [by_action.pop(action, 0.0) for action in turn.legal]
    for action, probability in by_action.items():
        if probability != 0:
            raise illegal(action, turn, turn.legal)
    check_odds(odds, turn)
    return odds


def check_odds(odds: Sequence[float], where: object) -> None:
    if not (abs(sum(odds) - 1) <= TOLERANCE and min(odds) >= -NEGLIGIBLE):
        raise ValueError(
            f"The probabilities at {where} are {list(odds)}. They must not be "
            "negative, and must sum to 1."
        )


def illegal(action: Any, where: object, legal: Sequence[int]) -> ValueError:
    return ValueError(
        f"The policy plays the illegal action {action!r} at {where}. The legal "
        f"actions are {list(legal)}."
    )


def is_uniform(odds: Sequence[float]) -> bool:
    return max(odds) - min(odds) <= NEGLIGIBLE


def _by_action(answer: Any, turn: Turn) -> dict[Any, float]:
    odds: dict[Any, float] = {}
    for action, probability in _pairs(answer, turn):
        if isinstance(action, str) and action.isdecimal():  # From JSON.
            action = int(action)
        odds[action] = odds.get(action, 0.0) + float(probability)
    return odds


def _pairs(answer: Any, turn: Turn) -> Any:
    """Returns (action, probability) pairs."""
    if hasattr(answer, "items"):  # A dict, or a pandas series.
        return answer.items()
    if hasattr(answer, "probs") and hasattr(answer, "action"):  # An RL agent's.
        is_blank = answer.probs is None or len(answer.probs) == 0
        return _pairs(answer.action if is_blank else answer.probs, turn)
    if answer is None:
        return ()
    if isinstance(answer := _plain(answer), numbers.Integral):
        return [(int(answer), 1.0)]
    if isinstance(answer, str | bytes | Set):
        raise TypeError
    entries = [_plain(entry) for entry in answer]
    if entries and all(isinstance(entry, numbers.Number) for entry in entries):
        state = turn.turn_based()
        is_whole = len(entries) == state.get_game().num_distinct_actions()
        actions = range(len(entries)) if is_whole else state.legal_actions()
        return zip(actions, entries, strict=True)
    if any(isinstance(entry, str | bytes | Set | Mapping) for entry in entries):
        raise TypeError
    if entries and _may_be_a_batch(entries):
        raise _AmbiguousError("If that has a batch axis, remove it.")
    return entries


def _plain(value: Any) -> Any:
    """Turns the arrays of numpy, PyTorch and JAX into lists and numbers."""
    return value.tolist() if hasattr(value, "tolist") else value


def _may_be_a_batch(entries: list[Any]) -> bool:
    """Says whether these may be rows of probabilities, as [[0, 1]] may, not pairs."""
    if all(map(_is_written_as_a_pair, entries)):
        return False
    return all(abs(sum(map(float, row)) - 1) <= TOLERANCE for row in entries)


def _is_written_as_a_pair(entry: Any) -> bool:
    """A row has numbers of one type, and is hardly ever a tuple that starts whole."""
    if len(entry) != 2:
        return False
    action, probability = map(_plain, entry)
    if isinstance(action, float):
        return False
    return isinstance(entry, tuple) or type(action) is not type(probability)
