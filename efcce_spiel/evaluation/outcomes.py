"""A user's function of the outcome, at the terminal states of the game as written."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
import pyspiel

from efcce_spiel.games import LEAF
from efcce_spiel.games.conversion import history_of, unconverted
from efcce_spiel.games.memory import raw_state
from efcce_spiel.games.recall import RecallState
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.support.errors import quoted, shortened

OutcomeFunction = Callable[[pyspiel.State], float]

_LARGEST_VALUE = 1e100


def own_state(state: Any) -> pyspiel.State:
    """Takes a state in any form of the game, and copies that of the original."""
    return unconverted(_turn_based(state)).clone()


def _turn_based(state: Any) -> pyspiel.State:
    return state.original() if isinstance(state, RecallState) else raw_state(state)


def value_at(function: OutcomeFunction, state: Any) -> float:
    """Takes a terminal state, in any form of the game. True counts as 1."""
    try:
        value = function(own_state(state))
    except Exception as error:  # A user's code may raise anything.
        error.add_note(f"The function of the outcome raised this {_where(state)}.")
        raise
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real) or not abs(float(value)) <= _LARGEST_VALUE:
        raise ValueError(
            f"The function of the outcome gives {quoted(str(value), 60)} "
            f"{_where(state)}. It must return one finite number, or True or False."
        )
    return float(value)


def _where(state: Any) -> str:
    return f"after the actions {shortened(str(history_of(_turn_based(state))))}"


def values_at_leaves(
    model: Model, functions: list[OutcomeFunction], is_wanted: np.ndarray
) -> np.ndarray:
    """Returns (leaves, functions). It is 0 where `is_wanted` (leaves,) is False."""
    tree, values = model.tree, np.zeros((len(is_wanted), len(functions)))
    if not functions:
        return values
    marks = np.zeros(len(tree.nodes) + 1, np.int64)
    marks[tree.leaves[is_wanted] + 1] = 1
    before = np.cumsum(marks)  # How many wanted leaves precede each node.
    leads_there, rows = before[tree.ends] > before[:-1], np.flatnonzero(is_wanted)
    initial = model.game.new_initial_state()  # It must outlive its copies.
    stack = [(0, initial)]
    while stack:
        node, state = stack.pop()
        if tree.nodes[node] == LEAF:
            values[rows[before[node]]] = [value_at(each, state) for each in functions]
            continue
        for branch, child in tree.children(node):
            if leads_there[child]:
                stack.append((child, state.child(int(tree.actions[branch]))))
    return values
