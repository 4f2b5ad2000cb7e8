"""From anybody's OpenSpiel policies to checked behaviour vectors."""

from typing import Any, NamedTuple

import numpy as np
from open_spiel.python import policy as policy_lib

from efcce_spiel.adapter.states import states_at
from efcce_spiel.policies.joint import (
    NEGLIGIBLE,
    TOLERANCE,
    JointPolicy,
    check_odds,
    describe_key,
    illegal,
)
from efcce_spiel.policies.writing import InfosetPolicy
from efcce_spiel.sequence_form.model import Model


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


def read_policy(model: Model, joint: JointPolicy) -> np.ndarray:
    """Returns the behaviour of a joint policy."""
    joint.check_players(model.num_players, model.tree.name)
    policy = joint.parts[0] if len(joint.parts) == 1 else None
    if isinstance(policy, InfosetPolicy) and policy._model is model:
        return policy._behaviour
    probabilities = _read_table(model, policy)
    if probabilities is None:
        probabilities = _ask_everywhere(model, joint, model.states)
    behaviour = to_behaviour(model, probabilities)
    if joint.may_see_history:
        _check_knowledge(model, joint, probabilities)
    return behaviour


def to_behaviour(model: Model, probabilities: np.ndarray) -> np.ndarray:
    """Checks probabilities of the tree's branches, and returns their behaviour."""
    tree = model.tree
    branches, decisions = model.player_branches
    chosen = probabilities[branches]
    totals = np.bincount(decisions, chosen)
    wrong = ~(np.abs(totals - 1) <= TOLERANCE)
    wrong[decisions[chosen < -NEGLIGIBLE]] = True
    if wrong.any():
        infoset = tree.decisions[np.argmax(wrong)]
        check_odds(
            probabilities[tree.branches(infoset)].tolist(), describe(model, infoset)
        )
    scores = np.ones(model.num_sequences)
    scores[model.numbering.sequences[branches]] = np.maximum(chosen, 0)
    return model.behaviour(scores) if np.any(np.abs(totals - 1) > 1e-14) else scores


def describe(model: Model, infoset: int) -> str:
    tree = model.tree
    return describe_key(tree.keys[infoset], tree.players[infoset])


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
        infoset = tree.decisions[decision]
        legal = tree.actions[tree.branches(infoset)].tolist()
        raise illegal(int(action), describe(model, infoset), legal)
    return probabilities


def _ask_everywhere(model: Model, joint: JointPolicy, states: list[Any]) -> np.ndarray:
    """Returns the probability of each branch, from one state for each decision."""
    tree = model.tree
    probabilities = np.zeros(len(tree.actions))
    for infoset, state in zip(tree.decisions.tolist(), states, strict=True):
        branches, key = tree.branches(infoset), tree.keys[infoset]
        legal, player = tree.actions[branches].tolist(), int(tree.players[infoset])
        if (answer := joint.ask(state, player, key, legal)) is None:
            raise _missing(model, infoset)
        probabilities[branches] = answer
    return probabilities


def _check_knowledge(model: Model, joint: JointPolicy, found: np.ndarray) -> None:
    """Refuses a function that answers otherwise at an infoset's last state."""
    tree = model.tree
    last = np.zeros(len(tree.players) + 1, int)  # The spare entry is for leaves.
    np.maximum.at(last, tree.nodes, np.arange(len(tree.nodes)))
    states = states_at(model.game, tree, last[tree.decisions].tolist())
    differs = np.abs(_ask_everywhere(model, joint, states) - found) > TOLERANCE
    if differs.any():
        infoset = np.searchsorted(tree.first_branch, np.argmax(differs), "right") - 1
        raise ValueError(
            f"The policy gives two answers at {describe(model, int(infoset))}. A "
            "function of the state may use only what the player knows, and must "
            "return probabilities instead of drawing an action."
        )


def _missing(model: Model, infoset: int) -> ValueError:
    return ValueError(
        f"The policy is missing {describe(model, infoset)}. Give a joint policy, for "
        "every infoset of every player of this game."
    )
