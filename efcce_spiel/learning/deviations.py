"""Algorithm 1: a regret minimiser for mixtures of trigger deviations.

Its NextElement costs nothing. The deviation phi is the continuations and trigger
weights that the last observation left in `Learners`.
"""

import numpy as np

from efcce_spiel.learning.cfr import BlockValues, cfr_step
from efcce_spiel.learning.regret_matching import Matchers, Rule, match_simplex
from efcce_spiel.learning.state import Learners
from efcce_spiel.sequence_form.passes import (
    TIE,
    add,
    clear,
    entries_of,
    gather,
    sequences_of,
    span,
    sum_subtrees,
)
from efcce_spiel.sequence_form.treeplex import Treeplex
from efcce_spiel.sequence_form.triggers import Forest, copies_of
from efcce_spiel.support.jit import kernel


@kernel
def update_continuations(
    treeplex: Treeplex,
    forest: Forest,
    player: int,
    utility: np.ndarray,
    rule: Rule,
    learners: Learners,
) -> None:
    """ObserveUtility, line 1: one step of CFR for each of a player's triggers.

    A trigger sees `utility` (sequences,) times the probability that it fires. This
    leaves what its continuation earned in its root entry of `learners.pairs`.
    """
    values, matchers = learners.pairs, learners.continuations
    _clear_parents(treeplex, forest, player, values)
    buffers = learners.buffers[player]
    first, stop = treeplex.first_block[player], treeplex.first_block[player + 1]
    for index in range(stop - 1, first - 1, -1):
        source, has_children = treeplex.blocks[index], treeplex.has_children[index]
        for block in copies_of(forest, index):
            width = block["width"]
            firing, expected = buffers[0, :width], buffers[1, :width]
            gather(learners.plan, span(forest.trigger_sequences, block), firing)
            earnings = BlockValues(source, firing, utility, values, has_children)
            totals = buffers[2, :width]
            cfr_step(block, earnings, rule, matchers, learners.start, expected, totals)
            parents = span(forest.parents, block)
            for i in range(width):
                values[parents[i]] = add(values[parents[i]], expected[i])


@kernel
def _clear_parents(
    treeplex: Treeplex, forest: Forest, player: int, values: np.ndarray
) -> None:
    """Zeroes those of a player's `values` (pairs,) that children will add to."""
    clear(values[forest.triggers.first[player] : forest.triggers.first[player + 1]])
    for index in range(treeplex.first_block[player], treeplex.first_block[player + 1]):
        if treeplex.has_children[index]:
            for block in copies_of(forest, index):
                clear(entries_of(values, block))


@kernel
def update_trigger_weights(
    treeplex: Treeplex,
    forest: Forest,
    player: int,
    utility: np.ndarray,
    rule: Rule,
    learners: Learners,
) -> None:
    """ObserveUtility, lines 2 and 3: one step of regret matching over the triggers.

    As x is a fixed point, the mixture phi earned just what x did. So a trigger's
    regret is what its continuation earned, less what x earned in its place.
    """
    obeying = sequences_of(learners.subtrees, treeplex, player)
    played = sequences_of(learners.plan, treeplex, player)
    earned = sequences_of(utility, treeplex, player)
    for i in range(len(obeying)):
        obeying[i] = played[i] * earned[i]
    sum_subtrees(treeplex, player, TIE, learners.subtrees)

    own = slice(forest.triggers.first[player], forest.triggers.first[player + 1])
    latest, subtrees = learners.pairs[own], forest.triggers.subtrees[own]
    for i in range(len(latest)):
        latest[i] = add(latest[i], -learners.subtrees[subtrees[i]])
    regrets, weights = learners.trigger_weights
    match_simplex(latest, rule, Matchers(regrets[own], weights[own]))
