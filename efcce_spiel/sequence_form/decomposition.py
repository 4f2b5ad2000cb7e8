"""The order in which a mediator can draw its advice, if the game has one.

Say the advice so far ends in one sequence of each player. Look at the infosets just
below these two, and at their connections. In a *triangle-free* game (Farina and
Sandholm, 2020) they form stars, so the mediator can draw at each star's centre first,
and goes on from each action there. We call that a *branching*. Any other infoset is
drawn afterwards, given the deepest advice at an infoset that it is connected with.

Every two-player game without chance is triangle-free, and so is one in which both
players see all that chance does.
"""

import numpy as np

from efcce_spiel.sequence_form.correlation import (
    Layout,
    column_of,
    links_below,
    num_actions,
    sequence_of,
)
from efcce_spiel.support.jit import kernel

UNDRAWN = -1


def list_branchings(layout: Layout) -> np.ndarray | None:
    """Returns all branchings, parents first, or None if the game has a triangle.

    Each row is an infoset and the other player's sequence. The two roots come first.
    """
    sizes = np.diff(layout.first_action)
    branchings = np.empty((sizes[layout.linked].sum(), 2), np.int64)
    count = _list_branchings(layout, branchings)
    return branchings[:count].copy() if count >= 0 else None


@kernel
def _list_branchings(layout: Layout, branchings: np.ndarray) -> int:
    done, count = 2, _start(layout, branchings)
    while done < count:
        infoset, other = branchings[done, 0], branchings[done, 1]
        for action in range(num_actions(layout, infoset)):
            if count >= 0:
                own = sequence_of(layout, infoset, action)
                count = _add_centres(layout, own, other, branchings, count)
        done += 1
    return count


@kernel
def _start(layout: Layout, branchings: np.ndarray) -> int:
    """Lists the roots, and the centres below them. Returns as `_add_centres` does."""
    for player in range(2):
        branchings[player, 0] = layout.roots[player]
        branchings[player, 1] = sequence_of(layout, layout.roots[1 - player], 0)
    return _add_centres(layout, branchings[1, 1], branchings[0, 1], branchings, 2)


@kernel
def _add_centres(
    layout: Layout, one: int, two: int, branchings: np.ndarray, count: int
) -> int:
    """Appends the centres below two sequences. Returns the count; -1 at a triangle."""
    for side in range(2):
        own, other = (two, one) if side else (one, two)
        start, end = links_below(layout, layout.infoset_of[other], own)
        for infoset in layout.linked[start:end]:
            first, stop = links_below(layout, infoset, other)
            is_centre = stop > first
            for neighbour in layout.linked[first:stop]:
                low, high = links_below(layout, neighbour, own)
                if (
                    stop - first == 1
                ):  # Of two alike, take the one that is played first.
                    is_first = layout.ranks[infoset] < layout.ranks[neighbour]
                    is_centre = high - low == 1 and is_first
                elif high - low > 1:
                    return -1
            if is_centre:
                branchings[count, 0], branchings[count, 1] = infoset, other
                count += 1
    return count


def draw_actions(
    layout: Layout, plan: np.ndarray, rng: np.random.Generator | None
) -> np.ndarray:
    """Draws a pair of pure strategies from a triangle-free game's `plan` (cells,).

    Without a generator it takes the likeliest action at each step.

    Returns:
      (infosets,) The actions; `UNDRAWN` where only a player who disobeys gets.
    """
    count = len(layout.parents)
    dice = np.full(count, -1.0) if rng is None else rng.random(count)
    actions, branchings = np.empty(count, np.int64), np.empty((count, 2), np.int64)
    _draw(layout, plan, dice, actions, branchings, np.empty(count, np.int64))
    return actions


def to_behaviour(layout: Layout, actions: np.ndarray) -> np.ndarray:
    """Returns the behaviour (sequences,) of a draw, uniform where it has no action."""
    drawn, sizes = actions[layout.infoset_of], np.diff(layout.first_action)
    uniform = 1 / sizes[layout.infoset_of]
    return np.where(drawn == UNDRAWN, uniform, drawn == layout.action_of)


@kernel
def _draw(
    layout: Layout,
    plan: np.ndarray,
    dice: np.ndarray,
    actions: np.ndarray,
    branchings: np.ndarray,
    stack: np.ndarray,
) -> None:
    """Fills `actions`, by uniform or negative `dice`. The last two are scratch."""
    for infoset in range(len(actions)):
        actions[infoset] = UNDRAWN if layout.parents[infoset] >= 0 else 0
    done, count = 2, _start(layout, branchings)
    while done < count:
        infoset, other = branchings[done, 0], branchings[done, 1]
        actions[infoset] = _choose(layout, plan, infoset, other, dice[infoset])
        own = sequence_of(layout, infoset, actions[infoset])
        count = _add_centres(layout, own, other, branchings, count)
        done += 1
    for index in range(count - 1, -1, -1):
        centre, stack[0], waiting = branchings[index, 0], branchings[index, 1], 1
        given = sequence_of(layout, centre, actions[centre])
        while waiting:
            waiting -= 1
            first, stop = links_below(layout, centre, stack[waiting])
            for later in layout.linked[first:stop]:
                if actions[later] == UNDRAWN:
                    actions[later] = _choose(layout, plan, later, given, dice[later])
                stack[waiting] = sequence_of(layout, later, actions[later])
                waiting += 1


@kernel
def _choose(
    layout: Layout, plan: np.ndarray, infoset: int, given: int, die: float
) -> int:
    """Draws an action at `infoset`, `given` the other player's sequence."""
    first, stride = column_of(layout, infoset, given)
    chosen, total = 0, 0.0
    for action in range(num_actions(layout, infoset)):
        total += plan[first + action * stride]
        if plan[first + action * stride] > plan[first + chosen * stride]:
            chosen = action
    left = die * total
    for action in range(num_actions(layout, infoset)):
        if 0.0 <= left < plan[first + action * stride]:
            return action
        left -= plan[first + action * stride]
    return chosen
