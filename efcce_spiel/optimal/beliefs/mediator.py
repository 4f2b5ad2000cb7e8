"""The mediator's game on the correlation DAG.

Its points have an entry for the flow through each prescription, and then one for each
*marked leaf*: the probability that a leaf can be reached with that mark.
"""

import numpy as np
from scipy import sparse

from efcce_spiel.adapter.trace import trace
from efcce_spiel.optimal.beliefs.dag import Dag, build_dag
from efcce_spiel.optimal.beliefs.expansion import OBEYED
from efcce_spiel.optimal.beliefs.peeling import peel
from efcce_spiel.optimal.beliefs.ties import tie_tree
from efcce_spiel.optimal.goal import Candidate
from efcce_spiel.optimal.self_play.deviator import Deviator
from efcce_spiel.optimal.self_play.extension import Steps
from efcce_spiel.optimal.self_play.mediation import Mediation, mediation_of
from efcce_spiel.optimal.standing import Problem, Standing
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.treeplex import expand, offsets
from efcce_spiel.sequence_form.triggers import pair_finder
from efcce_spiel.support import clock
from efcce_spiel.support.resources import memory_limit

_NODES_PER_SECOND = 2e6  # In `tie_tree`, which the estimate of the size needs first.
_BYTES_PER_CHILD = 30  # At the peak, in building or in learning.
_MOST_CHILDREN = 1e8  # An iteration then takes some tenths of a second.
# A device has at most so many probabilities, and measuring it visits so many nodes.
_MOST_PROBABILITIES, _MOST_VISITS = 2e7, 5e8


def mediate_by_beliefs(problem: Problem, deadline: float) -> Mediation | None:
    """Returns None if the game has no DAG, or none that fits in the time and memory."""
    model = problem.scaled
    if len(model.tree.nodes) > _NODES_PER_SECOND * (deadline - clock.now()):
        return None
    if (tied := tie_tree(model.tree)) is None:
        return None
    deviator = Deviator(model, problem.concept)
    triggers = deviator.last[model.numbering.sequences]
    most = min(memory_limit() / _BYTES_PER_CHILD, _MOST_CHILDREN)
    if (dag := build_dag(tied, triggers, deadline, most)) is None:
        return None
    keys = dag.leaves["node"].astype(np.int64) << 32 | dag.leaves["mark"] + 1
    _, firsts, kinds = np.unique(keys, return_index=True, return_inverse=True)
    steps, entries = _steps(dag, kinds)
    marked, size = dag.leaves[firsts], int(steps.first_output[-1])
    earnings = (
        *_earnings(model, deviator, marked, size),
        _outcomes(problem, marked, size),
    )
    room = min(
        _MOST_PROBABILITIES / model.num_sequences, _MOST_VISITS / len(tied.nodes)
    )

    def realise(point: np.ndarray, _: Candidate, standing: Standing) -> Candidate:
        return standing.measure(peel(model, dag, point[entries], max(int(room), 1)))

    return mediation_of(steps, deviator, *earnings, realise)


def _steps(dag: Dag, kinds: np.ndarray) -> tuple[Steps, np.ndarray]:
    """Returns the polytope, and the entry of each prescription.

    `kinds` says which marked leaf each of the DAG's `leaves` is. Each of those gets a
    sum. Each belief gets a split, unless it would only copy one entry. Splits of one
    shape go together, which lets the processor foresee the ends of their loops.
    """
    widths, sizes = np.diff(dag.first_prescription), np.diff(dag.first_edge)
    sources = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    num_inputs = np.bincount(dag.edges, minlength=len(widths))
    is_copy = (widths == 1) & (num_inputs == 1)
    order = np.lexsort((num_inputs, widths, dag.depths))
    order = order[~is_copy[order]]
    step_of, entries = np.zeros(len(widths), np.int32), np.zeros(len(sizes), np.int32)
    step_of[order] = np.arange(len(order))
    owners, places = expand(widths[order])
    entries[dag.first_prescription[order][owners] + places] = 1 + np.arange(len(owners))
    is_kept = ~is_copy[dag.edges]
    copies, originals = dag.first_prescription[dag.edges[~is_kept]], sources[~is_kept]
    while not entries[copies].all():  # A copy may be of a copy.
        entries[copies] = entries[originals]

    steps = np.concatenate(
        [step_of[:1], step_of[dag.edges[is_kept]], len(order) + kinds]
    )
    summed = np.append(sources[is_kept], dag.first_prescription[dag.leaf_beliefs])
    cells = steps, np.append(0, entries[summed])
    by_step = sparse.csr_array((np.ones(len(steps), np.int8), cells))
    outputs = np.append(widths[order], np.ones(kinds.max() + 1, int))
    parts = by_step.indptr, by_step.indices, 1 + offsets(outputs)
    return Steps(*(part.astype(np.uint32) for part in parts)), entries


def _outcomes(problem: Problem, marked: np.ndarray, size: int) -> sparse.csr_array:
    """Returns (functions, entries). The `marked` leaves are the last entries."""
    tree, obeyed = problem.model.tree, np.flatnonzero(marked["mark"] == OBEYED)
    leaves = np.searchsorted(tree.leaves, marked["node"][obeyed])
    values = trace(tree).leaf_chance[leaves, None] * problem.scaled_outcomes[leaves]
    terms, functions = values.nonzero()
    cells = functions, size - len(marked) + obeyed[terms]
    return sparse.csr_array((values[terms, functions], cells), (values.shape[1], size))


def _earnings(
    model: Model, deviator: Deviator, marked: np.ndarray, size: int
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Returns what sequences earn when obeyed, and what the deviator's pairs earn.

    A trigger's continuation gets to a leaf if the deviator first refused advice at that
    trigger or below it, or never. The `marked` leaves are the last of `size` entries.
    """
    tree, traced = model.tree, trace(model.tree)
    index, players = expand(np.full(len(marked), model.num_players))
    leaves = np.searchsorted(tree.leaves, marked["node"])[index]
    payoffs = traced.leaf_chance[leaves] * tree.payoffs[leaves, players]
    sequences = model.leaf_sequences(traced)[leaves, players]
    entries, marked = int(size) - len(marked) + index, marked[index]
    is_obeyed = marked["mark"] == OBEYED
    terms = np.flatnonzero(is_obeyed & (payoffs != 0))
    cells, shape = (sequences[terms], entries[terms]), (model.num_sequences, int(size))
    obeying = sparse.csr_array((payoffs[terms], cells), shape)

    lowest = np.where(is_obeyed, deviator.last[sequences], marked["mark"])
    is_paid = (is_obeyed | (marked["deviator"] == players)) & (payoffs != 0)
    terms, triggers = deviator.at_or_above(np.where(is_paid, lowest, -1))
    find_pairs = pair_finder(deviator.triggers, deviator.played)
    cells = find_pairs(triggers, sequences[terms]), entries[terms]
    shape = len(deviator.played), int(size)
    return obeying, sparse.csr_array((payoffs[terms], cells), shape)
