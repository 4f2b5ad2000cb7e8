"""From anybody's OpenSpiel policies to checked behaviour vectors."""

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyspiel
from open_spiel.python import policy as policy_lib

from efcce_spiel.games.loading import is_simultaneous, unconverted
from efcce_spiel.policies.writing import InfosetPolicy
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.support.errors import quoted

_TOLERANCE = 1e-6  # On sums of probabilities, which may come from float32.


class Mixture(NamedTuple):
    """A distribution over joint policies.

    Attributes:
      model: The game.
      weights: (components,) They sum to 1.
      behaviours: (components, sequences) Never written to.
    """

    model: Model
    weights: np.ndarray
    behaviours: np.ndarray


def list_components(components: Any) -> tuple[np.ndarray, list[Any]]:
    """Returns the checked weights and the policies of one policy or of pairs."""
    if hasattr(components, "action_probabilities"):
        return np.ones(1), [components]
    pairs: list[Any] = list(components) if isinstance(components, Iterable) else [None]
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise TypeError("Expected a policy, or a list of (weight, policy) pairs.")
    return check_weights([pair[0] for pair in pairs]), [pair[1] for pair in pairs]


def check_weights(weights: list[Any]) -> np.ndarray:
    for index, weight in enumerate(weights):
        if not is_number(weight) or not 0 <= weight < math.inf:
            raise ValueError(
                f"The weight of component {index} is {weight!r}. Weights must be "
                "finite numbers, and not negative."
            )
    total = math.fsum(weights)
    if abs(total - 1) > _TOLERANCE:
        raise ValueError(
            f"The weights sum to {total}, not 1. Divide them by their sum."
        )
    return np.array(weights, np.float64) / (total if abs(total - 1) > 1e-14 else 1)


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def read_policy(model: Model, policy: Any) -> np.ndarray:
    """Returns the behaviour of a Python or C++ joint policy."""
    if not hasattr(policy, "action_probabilities"):
        raise TypeError(f"Expected an OpenSpiel policy, not {type(policy).__name__}.")
    if isinstance(policy, InfosetPolicy) and policy._model is model:
        return policy._behaviour
    game = getattr(policy, "game", None)
    if isinstance(game, pyspiel.Game) and game.num_players() != model.num_players:
        raise ValueError(
            f"The policy is for {game}, with {game.num_players()} players. Give one "
            f"for {model.tree.name}, which has {model.num_players}."
        )
    probabilities = _read_table(model, policy)
    if probabilities is None:
        probabilities = _ask_everywhere(model, policy)
    return to_behaviour(model, probabilities)


def to_behaviour(model: Model, probabilities: np.ndarray) -> np.ndarray:
    """Checks probabilities of the tree's branches, and returns their behaviour."""
    tree = model.tree
    branches, decisions = model.player_branches
    chosen = probabilities[branches]
    totals = np.bincount(decisions, chosen)
    wrong = ~(np.abs(totals - 1) <= _TOLERANCE)
    wrong[decisions[chosen < -1e-12]] = True
    if wrong.any():
        infoset = tree.decisions[np.argmax(wrong)]
        raise ValueError(
            f"The probabilities at {describe(model, infoset)} are "
            f"{probabilities[tree.branches(infoset)].tolist()}. They must not be "
            "negative, and must sum to 1."
        )
    scores = np.ones(model.num_sequences)
    scores[model.numbering.sequences[branches]] = np.maximum(chosen, 0)
    return model.behaviour(scores) if np.any(np.abs(totals - 1) > 1e-14) else scores


def describe(model: Model, infoset: int) -> str:
    tree = model.tree
    return f"the infoset {quoted(tree.keys[infoset])} of player {tree.players[infoset]}"


def _read_table(model: Model, policy: Any) -> np.ndarray | None:
    """Reads a Python table at once. Returns None if it needs a closer look."""
    tree = model.tree
    if type(policy) is not policy_lib.TabularPolicy or tree.derived:
        return None
    branches, decisions = model.player_branches
    probabilities = np.zeros(len(tree.actions))
    try:
        lookup, keys = policy.state_lookup, tree.keys
        rows = [lookup[keys[infoset]] for infoset in tree.decisions.tolist()]
        table = np.array(policy.action_probability_array[rows], np.float64)
        probabilities[branches] = table[decisions, tree.actions[branches]]
    except (KeyError, IndexError):
        return None
    table[decisions, tree.actions[branches]] = 0
    if table.any():
        decision, action = np.argwhere(table)[0]
        raise _illegal(model, tree.decisions[decision], int(action))
    return probabilities


def _ask_everywhere(model: Model, policy: Any) -> np.ndarray:
    tree = model.tree
    table = policy.policy_table() if type(policy) is pyspiel.TabularPolicy else None
    probabilities = np.zeros(len(tree.actions))
    for infoset, state in zip(tree.decisions, model.states, strict=True):
        try:
            answer = _ask(policy, table, state, tree.keys[infoset])
        except (LookupError, pyspiel.SpielError) as error:
            raise _missing(model, infoset) from error
        if not answer:
            raise _missing(model, infoset)
        branches = tree.branches(infoset)
        answer = dict(answer)
        legal = tree.actions[branches].tolist()
        probabilities[branches] = [answer.pop(action, 0.0) for action in legal]
        for action, probability in answer.items():
            if probability != 0:
                raise _illegal(model, infoset, action)
    return probabilities


def _ask(
    policy: Any, table: Mapping[str, Any] | None, state: pyspiel.State, key: str
) -> Any:
    """Asks a policy that is for the turn-based game or for its original."""
    original, player = unconverted(state), state.current_player()
    if table is not None:
        for source in (state, original):
            if key not in table:
                key = source.information_state_string(player)
        return table[key]
    game = getattr(policy, "game", None)
    if isinstance(game, pyspiel.Game) and is_simultaneous(game):
        return policy.action_probabilities(original, player)
    return policy.action_probabilities(state)


def _missing(model: Model, infoset: int) -> ValueError:
    return ValueError(
        f"The policy is missing {describe(model, infoset)}. Give a joint policy, for "
        "every infoset of every player of this game."
    )


def _illegal(model: Model, infoset: int, action: Any) -> ValueError:
    legal = model.tree.actions[model.tree.branches(infoset)].tolist()
    return ValueError(
        f"The policy plays the illegal action {action!r} at "
        f"{describe(model, infoset)}. The legal actions are {legal}."
    )
