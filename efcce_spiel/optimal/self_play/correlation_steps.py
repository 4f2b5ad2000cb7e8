"""The steps of scaled extension that build a game's correlation plans.

First each branching splits a cell among its centre's actions. Then, from the last
branching back, the other player's infosets below it are completed: each action of the
centre splits those that it has not split yet, and the sum over the actions gives the
cells of the centre's parent sequence.

Most of its cells are advice that no deviation of the concept can tell apart: that
which follows different actions of the centre, none of which was played. These cells
are *pooled*. They share one step, which makes the steps several times fewer than the
cells, and changes no value or gain that can be had.
"""

from typing import NamedTuple

import numpy as np

from efcce_spiel.optimal.self_play.extension import Steps, extend, normalise
from efcce_spiel.sequence_form.correlation import (
    Layout,
    cell_of,
    cells_of_link,
    column_of,
    links_below,
    num_actions,
    sequence_of,
)
from efcce_spiel.support.jit import kernel

_NONE = -1


class PooledSteps(NamedTuple):
    """Steps, and how their entries give a correlation plan.

    Attributes:
      steps: The polytope.
      entries: (cells,) Each cell's entry, or for a pooled cell the pool's.
      pooled_from: (cells,) For a pooled cell, the cell that it is a share of; else -1.
    """

    steps: Steps
    entries: np.ndarray
    pooled_from: np.ndarray


def build_pooled_steps(
    layout: Layout, branchings: np.ndarray, needed: np.ndarray
) -> PooledSteps:
    """Builds the steps. The cells marked in `needed` get entries of their own."""
    size, sizes = layout.num_cells, np.diff(layout.first_action)
    # The sizes are bounds. Most of this memory is never touched.
    room = (size + 1, size + sizes[layout.linked].sum(), size + 1)
    steps = Steps(*(np.empty(length, np.uint32) for length in room))
    built = PooledSteps(steps, *np.full((2, size), _NONE, np.int32))
    _mark_ancestors(layout, needed)
    counts, queue = np.zeros(2, np.int64), np.empty(len(layout.sequences), np.int64)
    _build(layout, branchings, needed, built, counts, queue)
    lengths = counts[0] + 1, counts[1], counts[0] + 1
    used = (part[:length].copy() for part, length in zip(steps, lengths, strict=True))
    return built._replace(steps=Steps(*used))


def to_correlation(built: PooledSteps, point: np.ndarray) -> np.ndarray:
    """Returns the correlation plan (cells,) of a point (entries,)."""
    behaviour, point = point.copy(), np.empty_like(point)
    normalise(built.steps, behaviour)
    extend(built.steps, behaviour, point)
    correlation = point[built.entries]
    _share_out(built, behaviour, correlation)
    return correlation


@kernel
def _share_out(
    built: PooledSteps, behaviour: np.ndarray, correlation: np.ndarray
) -> None:
    for cell, above in enumerate(built.pooled_from):
        if above != _NONE:
            correlation[cell] = correlation[above] * behaviour[built.entries[cell]]


@kernel
def _mark_ancestors(layout: Layout, needed: np.ndarray) -> None:
    """Marks in `needed` (cells,) those of the sequences that lead to a marked cell."""
    for one in range(layout.roots[1] - 1, -1, -1):
        start, stop = layout.first_link[one], layout.first_link[one + 1]
        for link in range(stop - 1, start - 1, -1):
            two = layout.linked[link]
            first, stride, _ = cells_of_link(layout, one, link)
            for place in range(num_actions(layout, one) * stride):
                if needed[first + place] and layout.parents[one] >= 0:
                    other = sequence_of(layout, two, place % stride)
                    needed[cell_of(layout, layout.parents[one], other)] = True
                if needed[first + place] and layout.parents[two] >= 0:
                    own = sequence_of(layout, one, place // stride)
                    needed[cell_of(layout, own, layout.parents[two])] = True


@kernel
def _build(
    layout: Layout,
    branchings: np.ndarray,
    needed: np.ndarray,
    built: PooledSteps,
    counts: np.ndarray,
    queue: np.ndarray,
) -> None:
    """Fills `built`, and `counts` (2,) with the numbers of steps and of inputs."""
    steps, entries = built.steps, built.entries
    steps.first_input[0], steps.first_output[0], entries[0] = 0, 1, 0
    for index in range(2, len(branchings)):
        centre, other = branchings[index, 0], branchings[index, 1]
        above = cell_of(layout, layout.parents[centre], other)
        first, stride = column_of(layout, centre, other)
        _split(built, counts, above, first, stride, num_actions(layout, centre))
    for index in range(len(branchings) - 1, -1, -1):
        centre, queue[0], done, count = branchings[index, 0], branchings[index, 1], 0, 1
        while done < count:
            first, stop = links_below(layout, centre, queue[done])
            done += 1
            for link in range(first, stop):
                _split_the_rest(layout, centre, link, needed, built, counts)
                if layout.parents[centre] >= 0:
                    _sum_actions(layout, centre, link, built, counts)
                for action in range(num_actions(layout, layout.linked[link])):
                    queue[count] = sequence_of(layout, layout.linked[link], action)
                    count += 1


@kernel
def _split_the_rest(
    layout: Layout,
    centre: int,
    link: int,
    needed: np.ndarray,
    built: PooledSteps,
    counts: np.ndarray,
) -> None:
    """Gives entries to the cells of a link that have none, by a split or a pool."""
    later = layout.linked[link]
    height, width = num_actions(layout, centre), num_actions(layout, later)
    first, stride, across = cells_of_link(layout, centre, link)
    above, step = column_of(layout, centre, layout.parents[later])
    for action in range(height):
        row, is_needed = first + action * stride, False
        for other in range(width):
            is_needed |= needed[row + other * across]
        if is_needed and built.entries[row] == _NONE:
            _split(built, counts, above + action * step, row, across, width)
    has_pool = False
    for action in range(height):
        if built.entries[first + action * stride] == _NONE:
            has_pool = _add_input(built, counts, above + action * step, has_pool)
    if counts[1] > built.steps.first_input[counts[0]]:
        pool = _end_step(built.steps, counts, width)
        for action in range(height):
            row = first + action * stride
            if built.entries[row] == _NONE:
                for other in range(width):
                    built.entries[row + other * across] = pool + other
                    built.pooled_from[row + other * across] = above + action * step


@kernel
def _sum_actions(
    layout: Layout, centre: int, link: int, built: PooledSteps, counts: np.ndarray
) -> None:
    """Makes the cells of the centre's parent sequence with a linked infoset."""
    first, stride, across = cells_of_link(layout, centre, link)
    total, step = column_of(layout, layout.linked[link], layout.parents[centre])
    for other in range(num_actions(layout, layout.linked[link])):
        has_pool = False
        for action in range(num_actions(layout, centre)):
            cell = first + action * stride + other * across
            has_pool = _add_input(built, counts, cell, has_pool)
        built.entries[total + other * step] = _end_step(built.steps, counts, 1)


@kernel
def _split(
    built: PooledSteps,
    counts: np.ndarray,
    above: int,
    first: int,
    stride: int,
    size: int,
) -> None:
    """Splits the cell `above` among `size` cells."""
    _add_input(built, counts, above, False)
    entry = _end_step(built.steps, counts, size)
    for action in range(size):
        built.entries[first + action * stride] = entry + action


@kernel
def _add_input(
    built: PooledSteps, counts: np.ndarray, cell: int, has_pool: bool
) -> bool:
    """Adds a cell to the next step. A pool counts once: returns whether it has."""
    is_pooled = built.pooled_from[cell] != _NONE
    if not (is_pooled and has_pool):
        built.steps.inputs[counts[1]] = built.entries[cell]
        counts[1] += 1
    return has_pool or is_pooled


@kernel
def _end_step(steps: Steps, counts: np.ndarray, size: int) -> int:
    """Gives the inputs so far `size` outputs, and returns the first."""
    step = counts[0]
    steps.first_input[step + 1] = counts[1]
    steps.first_output[step + 1] = steps.first_output[step] + size
    counts[0] += 1
    return int(steps.first_output[step])
