"""The order in which a mediator can draw its advice, if the game has one.

Say the advice so far ends in one sequence of each player. Look at the infosets just
below these two, and at their connections. In a *triangle-free* game (Farina and
Sandholm, 2020) they form stars, so the mediator can draw at each star's centre first,
and goes on from each action there. We call that a *branching*. Any other infoset is
drawn afterwards, given the deepest advice at a centre that it is connected with. So
given the advice at the branchings, the players are independent: they play a joint
policy.

Every two-player game without chance is triangle-free, and so is one in which both
players see all that chance does.
"""

from typing import NamedTuple

import numpy as np

from efcce_spiel.sequence_form.correlation import (
    Layout,
    column_of,
    links_below,
    num_actions,
    sequence_of,
)
from efcce_spiel.support.jit import kernel

_UNSET = -1.0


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
                if stop - first == 1:  # Of two alike, take the one played first.
                    is_first = layout.ranks[infoset] < layout.ranks[neighbour]
                    is_centre = high - low == 1 and is_first
                elif high - low > 1:
                    return -1
            if is_centre:
                branchings[count, 0], branchings[count, 1] = infoset, other
                count += 1
    return count


class Draw(NamedTuple):
    """The advice at the branchings that one draw passes, the two roots first.

    Attributes:
      branchings: (passed, 2) As in `list_branchings`.
      advice: (passed,) The sequence that is advised at each centre.
      cells: (passed,) That sequence's with the branching's other sequence.
    """

    branchings: np.ndarray
    advice: np.ndarray
    cells: np.ndarray


def draw_branchings(
    layout: Layout, correlation: np.ndarray, rng: np.random.Generator | None
) -> Draw:
    """Draws, in a triangle-free game. Without `rng`, it takes the likeliest."""
    size = len(layout.parents)
    dice = np.full(size, -1.0) if rng is None else rng.random(size)
    draw = Draw(np.empty((size, 2), np.int64), *np.empty((2, size), np.int64))
    count = _draw(layout, correlation, dice, draw)
    return Draw(*(part[:count].copy() for part in draw))


def behaviour_given(layout: Layout, correlation: np.ndarray, draw: Draw) -> np.ndarray:
    """Returns the joint policy (sequences,) of a correlation plan, given a draw.

    It is uniform where only a player who disobeys gets.
    """
    behaviour = np.full(len(layout.sequences), _UNSET)
    _condition(layout, correlation, draw, behaviour, np.empty(len(behaviour), np.int64))
    uniform = 1 / np.diff(layout.first_action)[layout.infoset_of]
    return np.where(behaviour == _UNSET, uniform, behaviour)


@kernel
def _draw(layout: Layout, correlation: np.ndarray, dice: np.ndarray, draw: Draw) -> int:
    """Fills `draw`, by uniform or negative `dice`, and returns its length."""
    done, count = 0, _start(layout, draw.branchings)
    while done < count:
        centre, other = draw.branchings[done, 0], draw.branchings[done, 1]
        first, stride = column_of(layout, centre, other)
        stop = first + stride * num_actions(layout, centre)
        column = correlation[first:stop:stride]
        action = _choose(column, dice[done])
        draw.advice[done] = own = sequence_of(layout, centre, action)
        draw.cells[done] = first + stride * action
        if done >= 2:
            count = _add_centres(layout, own, other, draw.branchings, count)
        done += 1
    return count


@kernel
def _choose(odds: np.ndarray, die: float) -> int:
    likeliest, total = 0, 0.0
    for action in range(len(odds)):
        total += max(odds[action], 0.0)
        if odds[action] > odds[likeliest]:
            likeliest = action
    left = die * total
    for action in range(len(odds)):
        if 0.0 <= left < odds[action]:
            return action
        left -= max(odds[action], 0.0)
    return likeliest


@kernel
def _condition(
    layout: Layout,
    correlation: np.ndarray,
    draw: Draw,
    behaviour: np.ndarray,
    stack: np.ndarray,
) -> None:
    """Sets `behaviour` (sequences,) wherever obedient play gets. `stack` is scratch."""
    for index, advised in enumerate(draw.advice):
        centre = draw.branchings[index, 0]
        for action in range(num_actions(layout, centre)):
            behaviour[sequence_of(layout, centre, action)] = 0.0
        behaviour[advised] = 1.0
    for index in range(len(draw.advice) - 1, -1, -1):
        centre, stack[0] = draw.branchings[index, 0], draw.branchings[index, 1]
        waiting = 1
        while waiting:
            waiting -= 1
            first, stop = links_below(layout, centre, stack[waiting])
            for later in layout.linked[first:stop]:
                _follow(layout, correlation, later, draw.advice[index], behaviour)
                for action in range(num_actions(layout, later)):
                    if behaviour[sequence_of(layout, later, action)] > 0.0:
                        stack[waiting] = sequence_of(layout, later, action)
                        waiting += 1


@kernel
def _follow(
    layout: Layout,
    correlation: np.ndarray,
    infoset: int,
    given: int,
    behaviour: np.ndarray,
) -> None:
    """Sets an infoset's `behaviour`, if unset, `given` the other player's sequence."""
    first, stride = column_of(layout, infoset, given)
    size, total = num_actions(layout, infoset), 0.0
    for action in range(size):
        total += correlation[first + action * stride]
    for action in range(size):
        sequence = sequence_of(layout, infoset, action)
        if behaviour[sequence] == _UNSET:
            share = correlation[first + action * stride]
            behaviour[sequence] = share / total if total > 0.0 else 1 / size
