"""Policies in all the shapes that people hold them, and mixtures of those."""

import abc
import itertools
import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from efcce_spiel.policies.agents import is_agent
from efcce_spiel.policies.answers import NEGLIGIBLE, TOLERANCE
from efcce_spiel.policies.joint_actions import JointArray, is_array

_MOST_COMBINATIONS = 100_000
_HINT = (
    " A CorrelationDevice will do too: a solver's correlation_device(), an optimum's "
    "device, or CorrelationDevice.load(path)."
)


class JointPolicy(NamedTuple):
    """One policy for all players or, if it `is_split`, one for each."""

    parts: tuple[Any, ...]
    is_split: bool = False


class WholeDevice(abc.ABC):
    """A `CorrelationDevice`. A mixture keeps it whole, as its list may not be exact."""

    _distribution: Any

    @abc.abstractmethod
    def __iter__(self) -> Iterator[tuple[float, Any]]: ...


Part = JointPolicy | JointArray | WholeDevice


def flatten(parts: list[tuple[float, Part]]) -> tuple[np.ndarray, list[JointPolicy]]:
    """Returns the weights and joint policies of all the components of some parts."""
    weights, joints = [], []
    for weight, part in parts:
        if isinstance(part, JointPolicy):
            weights.append(weight)
            joints.append(part)
            continue
        for share, policy in part:
            weights.append(weight * share)
            joints.append(JointPolicy((policy,)))
    return np.array(weights), joints


def list_parts(given: Any) -> list[tuple[float, Part]]:
    """Returns the parts of a mixture, however it is nested, with checked weights."""
    if isinstance(given, WholeDevice):
        return [(1.0, given)]
    if isinstance(given, Mapping) and not isinstance(next(iter(given), ""), str):
        given = _by_player(given)
    if is_policy(given):
        return [(1.0, JointPolicy((given,)))]
    if is_array(given):
        return [(1.0, JointArray(given))]
    if not isinstance(given, Iterable) or isinstance(given, str | bytes):
        is_bot = isinstance(given, pyspiel.Bot)
        hint = " A bot gives no probabilities." if is_bot else _HINT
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
    if not all(map(is_weighted, items)):
        return _combine([list_parts(item) for item in items])
    shares = check_weights([weight for weight, _ in items]).tolist()
    return [
        (share * weight, part)
        for share, (_, inner) in zip(shares, items, strict=True)
        for weight, part in list_parts(inner)
    ]


def _by_player(given: Mapping[Any, Any]) -> list[Any]:
    players = range(len(given))
    if set(given) != set(players) or any(map(is_number, given.values())):
        raise TypeError(
            "A dict must hold an entry for each infoset string, or a policy for each "
            f"player. This one has the key {next(iter(given))!r}. For a distribution, "
            "give (weight, policy) pairs, or an array over joint actions."
        )
    return [given[player] for player in players]


def _combine(mixtures: list[list[tuple[float, Part]]]) -> list[tuple[float, Part]]:
    """Returns the mixture in which each player draws from their own, independently."""
    if any(isinstance(part, JointArray) for own in mixtures for _, part in own):
        raise TypeError(
            "An array is over joint actions, and can't stand for one player. For two "
            "strategies, give np.outer(p, q). A mixture of arrays needs (weight, "
            "array) pairs."
        )
    players = [flatten(own) for own in mixtures]
    if math.prod(len(weights) for weights, _ in players) > _MOST_COMBINATIONS:
        raise ValueError(
            f"The players' mixtures have over {_MOST_COMBINATIONS:,} combinations. "
            "Leave out the policies of least weight."
        )
    if any(joint.is_split for _, joints in players for joint in joints):
        raise TypeError("A mixture of joint policies needs (weight, policy) pairs.")
    weights = [math.prod(w) for w in itertools.product(*(w for w, _ in players))]
    combined = [
        JointPolicy(tuple(joint.parts[0] for joint in joints), is_split=True)
        for joints in itertools.product(*(joints for _, joints in players))
    ]
    return list(zip(weights, combined, strict=True))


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


def is_policy(item: Any) -> bool:
    is_object = hasattr(item, "action_probabilities") or is_agent(item)
    return is_object or isinstance(item, Mapping) or callable(item)


def _is_swapped(pair: tuple[Any, ...]) -> bool:
    return len(pair) == 2 and is_number(pair[1]) and not is_number(pair[0])


def is_weighted(item: Any) -> bool:
    if not isinstance(item, tuple | list) or len(item) != 2:
        return False
    is_part = is_policy(item[0]) or isinstance(item[0], tuple | list | WholeDevice)
    return not is_part
