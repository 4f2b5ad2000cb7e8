"""Finding a real state for some positions: their earliest, or one at the last step."""

import collections
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyspiel

from efcce_spiel.games import TERMINAL
from efcce_spiel.markov import moves
from efcce_spiel.markov.model import MarkovModel
from efcce_spiel.support.jit import kernel

_Tree = dict[tuple[int, int], list[int]]  # The next positions, by step and position.
_ROOT = -1, -1


class Visit(NamedTuple):
    """A real decision state, and where it is in the graph."""

    step: int
    position: int
    state: pyspiel.State


class DeadEndError(Exception):
    """A real play left a path of the graph. The argument is its last `Visit`."""


def earliest_states(
    model: MarkovModel, initial: pyspiel.State, wanted: np.ndarray
) -> Iterator[Visit]:
    """Yields each of the `wanted` positions by a shortest play from `initial`."""
    parents, steps = np.full((2, len(model.graph.sizes)), -1)
    links, queue = model.links, np.empty_like(parents)
    _search(links.first, links.following, links.starts, queue, parents, steps)
    tree: _Tree = collections.defaultdict(list)
    is_in_tree, chosen = set[int](), set(wanted.tolist())
    for position in sorted(chosen):
        while position >= 0 and position not in is_in_tree:
            is_in_tree.add(position)
            tree[int(steps[position]) - 1, int(parents[position])].append(position)
            position = int(parents[position])
    return (visit for visit in _walk(model, initial, tree) if visit.position in chosen)


def last_states(
    model: MarkovModel, initial: pyspiel.State, wanted: np.ndarray
) -> Iterator[Visit]:
    """Yields each of the `wanted` positions at the last step.

    Going back, each path takes the lowest position that it can, so the paths soon join.
    """
    tree: _Tree = collections.defaultdict(list)
    last, wanted = model.layers.horizon - 1, wanted.astype(np.int32)
    layers, known = model.layers, dict[int, np.ndarray]()
    for step in range(last - 1, -1, -1):
        phase = (step - layers.loop_start) % layers.period
        if step < layers.loop_start or phase not in known:
            known = {phase: layers[step]}
        parents = np.empty_like(wanted)
        _lowest_sources(*model.links.predecessors, known[phase], wanted, parents)
        for parent, position in zip(parents.tolist(), wanted.tolist(), strict=True):
            tree[step, parent].append(position)
        wanted = np.unique(parents)
    tree[_ROOT] = wanted.tolist()
    return (visit for visit in _walk(model, initial, tree) if visit.step == last)


def _walk(model: MarkovModel, initial: pyspiel.State, tree: _Tree) -> Iterator[Visit]:
    """Goes depth first, since the states of a long game are large."""
    root = Visit(*_ROOT, initial)
    stack = list(_reached(model, root, initial.clone(), set(tree[_ROOT])))
    while stack:
        yield (visit := stack.pop())
        step, position, state = visit
        by_move = collections.defaultdict(set)
        for target in tree.get((step, position), ()):
            by_move[model.graph.move_between(position, target)].add(target)
        for move, targets in by_move.items():
            child = moves.played(state, model.actions[position], move)
            stack += _reached(model, visit, child, targets)


def _reached(
    model: MarkovModel, source: Visit, state: pyspiel.State, targets: set[int]
) -> Iterator[Visit]:
    """Yields a state for each of the `targets`, to which chance leads from `state`."""
    step = source.step + 1
    for _, child, mover in moves.endings(state):
        position = None if mover == TERMINAL else model.position_of(child, step)
        if position is not None and position in targets:
            targets.remove(position)
            yield Visit(step, position, child)
        if not targets:
            return
    raise DeadEndError(source)


@kernel
def _search(
    first: np.ndarray,
    following: np.ndarray,
    starts: np.ndarray,
    queue: np.ndarray,
    parents: np.ndarray,
    steps: np.ndarray,
) -> None:
    """Searches breadth first. Fills the last two (positions,) arrays, which hold -1."""
    done, count = 0, len(starts)
    for k, position in enumerate(starts):
        queue[k], steps[position] = position, 0
    while done < count:
        position, done = queue[done], done + 1
        for target in following[first[position] : first[position + 1]]:
            if steps[target] < 0:
                parents[target], steps[target] = position, steps[position] + 1
                queue[count], count = target, count + 1


@kernel
def _lowest_sources(
    first: np.ndarray,
    preceding: np.ndarray,
    layer: np.ndarray,
    positions: np.ndarray,
    sources: np.ndarray,
) -> None:
    """Sets `sources` to each position's lowest predecessor in `layer`."""
    for k, position in enumerate(positions):
        for source in preceding[first[position] : first[position + 1]]:
            place = np.searchsorted(layer, source)
            if place < len(layer) and layer[place] == source:
                sources[k] = source
                break
