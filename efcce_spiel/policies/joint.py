"""Policies in all the shapes that people hold them, and mixtures of those."""

import contextlib
import itertools
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyspiel

from efcce_spiel.games.recall import RecallGame, RecallState
from efcce_spiel.games.turns import is_simultaneous, unconverted
from efcce_spiel.support.errors import quoted

TOLERANCE = 1e-6  # On sums of probabilities, which may come from float32.
NEGLIGIBLE = 1e-9  # A weight that is no further below 0 is an LP's way to say 0.
_MOST_COMBINATIONS = 100_000


class JointPolicy:
    """One policy for all players, or one for each."""

    def __init__(self, *parts: Any) -> None:
        self.parts = [
            part.policy_table() if type(part) is pyspiel.TabularPolicy else part
            for part in parts
        ]
        self.may_see_history = any(
            _is_function(part) or hasattr(part, "depends_on_history") for part in parts
        )
        self.is_split = False

    def check_players(self, num_players: int, name: str) -> None:
        if self.is_split and len(self.parts) != num_players:
            raise ValueError(
                f"A list of policies needs one for each of the {num_players} players "
                f"of {name}, not {len(self.parts)}. For a mixture, give (weight, "
                "policy) pairs."
            )
        for game in (getattr(part, "game", None) for part in self.parts):
            if isinstance(game, pyspiel.Game) and game.num_players() != num_players:
                raise ValueError(
                    f"The policy is for {game}, with {game.num_players()} players. "
                    f"Give one for {name}, which has {num_players}."
                )

    def ask(
        self, state: pyspiel.State, player: int, key: str, legal: Sequence[int]
    ) -> list[float] | None:
        """Returns the probability of each `legal` action, or None if it has none.

        Args:
          state: Of the turn-based game. The policy may be for its original.
          player: Whose turn it is.
          key: Our string for the infoset.
          legal: The action ids, ascending.
        """
        policy = self.parts[player if self.is_split else 0]
        try:
            answer = _ask(policy, state, player, key)
        except (LookupError, pyspiel.SpielError):
            return None
        where = describe_key(key, player)
        if not (odds := _by_action(answer, legal, state, where)):
            return None
        probabilities = [odds.pop(action, 0.0) for action in legal]
        for action, probability in odds.items():
            if probability != 0:
                raise illegal(action, where, legal)
        return probabilities


def list_components(given: Any) -> tuple[np.ndarray, list[JointPolicy]]:
    """Returns the checked weights and the joint policies of a policy or a mixture."""
    if isinstance(given, Mapping) and given and set(given) == set(range(len(given))):
        given = [given[player] for player in range(len(given))]
    if _is_policy(given):
        return np.ones(1), [JointPolicy(given)]
    if not isinstance(given, Iterable) or isinstance(given, str | bytes | np.ndarray):
        raise TypeError(
            "Expected a policy, a list with one for each player, or a list of "
            f"(weight, policy) pairs, not {type(given).__name__}."
        )
    items = list(given)
    if not all(map(_is_weighted, items)):
        return _combine([list_components(item) for item in items])
    shares = check_weights([weight for weight, _ in items])
    parts = [list_components(policy) for _, policy in items]
    weights = [share * inner for share, (inner, _) in zip(shares, parts, strict=True)]
    return np.concatenate(weights), [joint for _, joints in parts for joint in joints]


def _combine(
    players: list[tuple[np.ndarray, list[JointPolicy]]],
) -> tuple[np.ndarray, list[JointPolicy]]:
    """Returns the mixture in which each player draws from their own, independently."""
    if math.prod(len(weights) for weights, _ in players) > _MOST_COMBINATIONS:
        raise ValueError(
            f"The players' mixtures have over {_MOST_COMBINATIONS:,} combinations. "
            "Leave out the policies of least weight."
        )
    if any(joint.is_split for _, joints in players for joint in joints):
        raise TypeError("A mixture of joint policies needs (weight, policy) pairs.")
    weights = [math.prod(w) for w in itertools.product(*(w for w, _ in players))]
    combined = []
    for joints in itertools.product(*(joints for _, joints in players)):
        combined.append(JointPolicy(*(joint.parts[0] for joint in joints)))
        combined[-1].is_split = True
    return np.array(weights), combined


def check_weights(weights: list[Any]) -> np.ndarray:
    for index, weight in enumerate(weights):
        if not is_number(weight) or not -NEGLIGIBLE <= weight < math.inf:
            raise ValueError(
                f"The weight of component {index} is {weight!r}. Weights must be "
                "finite numbers, and not negative."
            )
    checked = np.maximum(np.array(weights, np.float64), 0.0)
    total = math.fsum(checked)
    if abs(total - 1) > TOLERANCE:
        raise ValueError(
            f"The weights sum to {total}, not 1. Divide them by their sum."
        )
    return checked / (total if abs(total - 1) > 1e-14 else 1)


def check_odds(odds: Sequence[float], where: str) -> None:
    if not (abs(sum(odds) - 1) <= TOLERANCE and min(odds) >= -NEGLIGIBLE):
        raise ValueError(
            f"The probabilities at {where} are {list(odds)}. They must not be "
            "negative, and must sum to 1."
        )


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def describe_key(key: str, player: int) -> str:
    return f"the infoset {quoted(key)} of player {player}"


def illegal(action: Any, where: str, legal: Sequence[int]) -> ValueError:
    return ValueError(
        f"The policy plays the illegal action {action!r} at {where}. The legal "
        f"actions are {list(legal)}."
    )


def _is_policy(item: Any) -> bool:
    is_table = isinstance(item, Mapping)
    return is_table or hasattr(item, "action_probabilities") or callable(item)


def _is_function(policy: Any) -> bool:
    return callable(policy) and not hasattr(policy, "action_probabilities")


def _is_weighted(item: Any) -> bool:
    return (
        isinstance(item, tuple | list)
        and len(item) == 2
        and not (_is_policy(item[0]) or isinstance(item[0], tuple | list))
    )


def _ask(policy: Any, state: pyspiel.State, player: int, key: str) -> Any:
    inner = state.original() if isinstance(state, RecallState) else state
    if isinstance(policy, Mapping):
        for source in (inner, unconverted(inner)):
            if key not in policy:
                with contextlib.suppress(RuntimeError, AttributeError):  # No strings.
                    key = source.information_state_string(player)
        return policy[key]
    if _is_function(policy):
        return policy(inner.clone())
    game = getattr(policy, "game", None)
    if isinstance(game, pyspiel.Game) and is_simultaneous(game):
        return policy.action_probabilities(unconverted(inner), player)
    is_for_inner = isinstance(game, pyspiel.Game) and not isinstance(game, RecallGame)
    return policy.action_probabilities(inner if is_for_inner else state)


def _by_action(
    answer: Any, legal: Sequence[int], state: pyspiel.State, where: str
) -> dict[Any, float]:
    """Reads a dict, pairs, one action, or a row over all or over the legal actions."""
    if answer is None:
        return {}
    if isinstance(answer, numbers.Integral):
        return {int(answer): 1.0}
    try:
        pairs = list(answer.items() if isinstance(answer, Mapping) else answer)
        if pairs and np.ndim(pairs[0]) == 0:
            is_whole = len(pairs) == state.get_game().num_distinct_actions()
            pairs = list(
                zip(range(len(pairs)) if is_whole else legal, pairs, strict=True)
            )
        odds: dict[Any, float] = {}
        for action, probability in pairs:
            is_from_json = isinstance(action, str) and action.isdecimal()
            action = int(action) if is_from_json else action
            odds[action] = odds.get(action, 0.0) + float(probability)
        return odds
    except (TypeError, ValueError):
        raise ValueError(
            f"At {where} the policy gives {quoted(repr(answer))}. Give a dict from "
            "action ids to probabilities."
        ) from None
