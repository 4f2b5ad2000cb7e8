"""Policies in all the shapes that people hold them, and mixtures of those."""

import itertools
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from efcce_spiel.policies.agents import is_agent
from efcce_spiel.policies.answers import NEGLIGIBLE, TOLERANCE
from efcce_spiel.policies.joint_actions import OneShotPolicy, array_components, is_array

_MOST_COMBINATIONS = 100_000
_HINT = (
    " A CorrelationDevice will do too: a solver's correlation_device(), an optimum's "
    "device, or CorrelationDevice.load(path)."
)


class JointPolicy(NamedTuple):
    """One policy for all players or, if it `is_split`, one for each."""

    parts: tuple[Any, ...]
    is_split: bool = False


def list_components(given: Any) -> tuple[np.ndarray, list[JointPolicy]]:
    """Returns the checked weights and the joint policies of a policy or a mixture."""
    if isinstance(given, Mapping) and not isinstance(next(iter(given), ""), str):
        given = _by_player(given)
    if _is_policy(given):
        return np.ones(1), [JointPolicy((given,))]
    if is_array(given):
        shares, policies = array_components(given)
        return shares, [JointPolicy((policy,)) for policy in policies]
    if not isinstance(given, Iterable) or isinstance(given, str | bytes):
        hint = (
            " A bot gives no probabilities."
            if isinstance(given, pyspiel.Bot)
            else _HINT
        )
        raise TypeError(
            "Expected a policy, a list with one for each player, or a list of "
            f"(weight, policy) pairs, not {type(given).__name__}.{hint}"
        )
    if not (items := list(given)):
        raise ValueError(
            "The weights sum to 0, as the list is empty or a used-up iterator. Give "
            "at least one policy."
        )
    if all(isinstance(item, tuple) and _is_swapped(item) for item in items):
        raise TypeError("Expected a policy after each weight. Swap each pair's parts.")
    if not all(map(_is_weighted, items)):
        return _combine([list_components(item) for item in items])
    shares = check_weights([weight for weight, _ in items])
    parts = [list_components(policy) for _, policy in items]
    weights = [share * inner for share, (inner, _) in zip(shares, parts, strict=True)]
    return np.concatenate(weights), [joint for _, joints in parts for joint in joints]


def _by_player(given: Mapping[Any, Any]) -> list[Any]:
    players = range(len(given))
    if set(given) != set(players) or any(map(is_number, given.values())):
        raise TypeError(
            "A dict must hold an entry for each infoset string, or a policy for each "
            f"player. This one has the key {next(iter(given))!r}. For a distribution, "
            "give (weight, policy) pairs, or an array over joint actions."
        )
    return [given[player] for player in players]


def _combine(
    players: list[tuple[np.ndarray, list[JointPolicy]]],
) -> tuple[np.ndarray, list[JointPolicy]]:
    """Returns the mixture in which each player draws from their own, independently."""
    if math.prod(len(weights) for weights, _ in players) > _MOST_COMBINATIONS:
        raise ValueError(
            f"The players' mixtures have over {_MOST_COMBINATIONS:,} combinations. "
            "Leave out the policies of least weight."
        )
    parts = [joint.parts[0] for _, joints in players for joint in joints]
    if any(isinstance(part, OneShotPolicy) for part in parts):
        raise TypeError("A mixture of arrays needs (weight, array) pairs.")
    if any(joint.is_split for _, joints in players for joint in joints):
        raise TypeError("A mixture of joint policies needs (weight, policy) pairs.")
    weights = [math.prod(w) for w in itertools.product(*(w for w, _ in players))]
    combined = [
        JointPolicy(tuple(joint.parts[0] for joint in joints), is_split=True)
        for joints in itertools.product(*(joints for _, joints in players))
    ]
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


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _is_policy(item: Any) -> bool:
    is_object = hasattr(item, "action_probabilities") or is_agent(item)
    return is_object or isinstance(item, Mapping) or callable(item)


def _is_swapped(pair: tuple[Any, ...]) -> bool:
    return len(pair) == 2 and is_number(pair[1]) and not is_number(pair[0])


def _is_weighted(item: Any) -> bool:
    if not isinstance(item, tuple | list) or len(item) != 2:
        return False
    return not (_is_policy(item[0]) or isinstance(item[0], tuple | list))
