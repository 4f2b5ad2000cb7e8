"""Algorithm 2, the closed-form fixed point, and its counterpart for EFCE.

Both go down the treeplex a block at a time. The *flow* of a pair (trigger, s) is the
trigger's weight, times the probability that it fires, times the probability that its
continuation plays s: one term of the sum in line 5 of Algorithm 2.
"""

import numpy as np

from efcce_spiel.learning.cfr import fall_back
from efcce_spiel.learning.state import Learners
from efcce_spiel.learning.stationary import stationary_distributions
from efcce_spiel.sequence_form.passes import (
    clear,
    entries_of,
    extend_plan,
    gather,
    normalise,
    row,
    span,
    sum_actions,
)
from efcce_spiel.sequence_form.treeplex import Block, Treeplex
from efcce_spiel.sequence_form.triggers import Forest, copies_of
from efcce_spiel.support.jit import entry, kernel


@entry
def fixed_point(
    treeplex: Treeplex,
    forest: Forest,
    player: int,
    learners: Learners,
    rates: np.ndarray | None,
) -> None:
    """Picks the concept by `learners.rates`.

    numba compiles only one branch of a test for None, if that tests an argument.
    """
    if rates is None:
        efcce_fixed_point(treeplex, forest, player, learners)
    else:
        efce_fixed_point(treeplex, forest, player, learners, rates[player])


@kernel
def efcce_fixed_point(
    treeplex: Treeplex, forest: Forest, player: int, learners: Learners
) -> None:
    """Algorithm 2: sets a player's `behaviour` and `plan` so that phi(x) = x.

    The flows into an infoset's actions sum to d x[p(I)], so dividing by their sum
    gives line 5 without d, and a plan whose sums hold to rounding at any depth.
    """
    flows, behaviour, plan = learners.pairs, learners.behaviour, learners.plan
    parents, buffers = forest.parents, learners.buffers[player]
    for index in range(treeplex.first_block[player], treeplex.first_block[player + 1]):
        source, has_children = treeplex.blocks[index], treeplex.has_children[index]
        reach, buffer = buffers[0, : source["width"]], buffers[1, : source["width"]]
        gather(plan, span(treeplex.parents, source), reach)
        fired = span(flows, source)  # Triggers are numbered as their infosets.
        weights = span(learners.trigger_weights.choices, source)
        for i in range(len(fired)):
            fired[i] = weights[i] * reach[i]
        clear(entries_of(behaviour, source))
        copies = copies_of(forest, index)
        _push_flows(copies, source, has_children, parents, learners, behaviour, buffer)
        sum_actions(source, behaviour, buffer)
        normalise(source, behaviour, buffer)
        fall_back(source, source, learners.start, buffer, behaviour)
        extend_plan(source, reach, behaviour, plan)


@kernel
def efce_fixed_point(
    treeplex: Treeplex,
    forest: Forest,
    player: int,
    learners: Learners,
    rates: np.ndarray,
) -> None:
    """The same for EFCE, where an infoset's own triggers depend on its own play.

    Its behaviour is the stationary distribution of a Markov chain over its actions.
    """
    flows, behaviour, plan = learners.pairs, learners.behaviour, learners.plan
    choices, buffers = learners.continuations.choices, learners.buffers[player]
    parents = forest.parents
    for index in range(treeplex.first_block[player], treeplex.first_block[player + 1]):
        source, has_children = treeplex.blocks[index], treeplex.has_children[index]
        copies = copies_of(forest, index)
        own, above = copies[: source["num_actions"]], copies[source["num_actions"] :]
        first_trigger = forest.triggers.first_in_block[index]
        weights = learners.trigger_weights.choices[first_trigger:]
        reach, buffer = buffers[0, : source["width"]], buffers[1, : source["width"]]
        gather(plan, span(treeplex.parents, source), reach)
        clear(entries_of(behaviour, source))
        _push_flows(above, source, has_children, parents, learners, behaviour, buffer)
        _fill_rates(own, source, reach, weights, choices, behaviour, rates)
        activity = buffers[2, : source["width"]]
        if len(learners.start):
            _sum_rates(source, rates, activity)
        stationary_distributions(source, rates, behaviour, buffer)
        fall_back(source, source, learners.start, activity, behaviour)
        extend_plan(source, reach, behaviour, plan)
        if has_children:
            advised, fired = entries_of(plan, source), flows[first_trigger:]
            for i in range(len(advised)):
                fired[i] = weights[i] * advised[i]
            unused = learners.subtrees  # The sums of these flows are not needed.
            _push_flows(own, source, has_children, parents, learners, unused, buffer)


@kernel
def _push_flows(
    copies: np.ndarray,
    source: Block,
    has_children: bool,
    parents: np.ndarray,
    learners: Learners,
    totals: np.ndarray,
    buffer: np.ndarray,
) -> None:
    """Adds the flows of `copies` to `totals` (sequences,). `buffer` is (width,).

    They are kept in `learners.pairs` only if there are children to read them.
    """
    if source["num_actions"] == 1 and not has_children:
        return  # The action is played whatever flows into it.
    flows, choices = learners.pairs, learners.continuations.choices
    for block in copies:
        gather(flows, span(parents, block), buffer)
        for action in range(block["num_actions"]):
            kept, choice = row(flows, block, action), row(choices, block, action)
            total = row(totals, source, action)
            for i in range(len(choice)):
                flow = buffer[i] * choice[i]
                total[i] += flow
                if has_children:
                    kept[i] = flow


@kernel
def _fill_rates(
    own: np.ndarray,
    source: Block,
    reach: np.ndarray,
    weights: np.ndarray,
    choices: np.ndarray,
    inflow: np.ndarray,
    rates: np.ndarray,
) -> None:
    """Sets `rates` [from][to][infoset], at which phi moves play between actions.

    Triggers above the infoset send `inflow` to an action whatever the advice; the
    trigger at the advised action adds its continuation. Rates are scaled by `reach`,
    which leaves the stationary distribution as it is.
    """
    num_actions, width = source["num_actions"], source["width"]
    for advised in range(num_actions):
        weight = weights[advised * width :]
        for action in range(num_actions):
            rate = rates[(advised * num_actions + action) * width :]
            choice = row(choices, own[advised], action)
            sent = row(inflow, source, action)
            for i in range(width):
                rate[i] = sent[i] + reach[i] * weight[i] * choice[i]


@kernel
def _sum_rates(source: Block, rates: np.ndarray, totals: np.ndarray) -> None:
    """Sets `totals` (width,) to the sum of each infoset's rates."""
    clear(totals)
    for pair in range(source["num_actions"] ** 2):
        for i in range(len(totals)):
            totals[i] += rates[pair * len(totals) + i]
