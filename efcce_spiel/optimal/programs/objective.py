"""What one more joint strategy is worth to the linear program.

Payoffs and gains are polynomials in the players' plans. Each term is a coefficient
times the product of one sequence's probability for each player: a *joint sequence*.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from efcce_spiel.devices.program import Program
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.passes import best_plan, best_values
from efcce_spiel.sequence_form.treeplex import MAX_WIDTH, expand, infosets_of_sequences


class Polynomial(NamedTuple):
    """The sum of `coefficients` (terms,) times `joint` (terms, players) products."""

    joint: np.ndarray
    coefficients: np.ndarray


class Leaves:
    """The payoff table as terms, one for each player and leaf that pays them.

    Attributes:
      joint: (terms, players) The leaf's sequences.
      owners: (terms,) Who is paid.
      sequences: (terms,) Their sequence, ascending.
      payoffs: (terms,) Weighted by chance.
      outcome_joint: (further terms, players) For the functions of the outcome.
      below: (sequences + infosets, sequences), sparse. `subtree_totals` as a matrix.
    """

    def __init__(self, model: Model, outcome_terms: tuple[np.ndarray, ...]) -> None:
        self.outcome_joint, self._outcome_values = outcome_terms
        table = model.table
        order = np.argsort(table.slots // 2, kind="stable")
        groups = expand(np.diff(table.first_entry).astype(np.int64))[0][order]
        self.sequences = table.slots[order] // 2
        self.payoffs = table.payoffs[order]
        after = np.searchsorted(model.empty_sequences, self.sequences, "right")
        self.owners = after - 1
        self.joint = np.empty((len(order), model.num_players), np.uint32)
        for player in range(model.num_players):
            own = self.owners == player
            opponents = table.opponents[groups[own]]
            self.joint[own] = np.insert(opponents, player, self.sequences[own], axis=1)
        everyone = np.arange(model.num_sequences + 1)
        self._first = np.searchsorted(self.sequences, everyone)
        self.below = _subtree_matrix(model)

    def weighted(self, weights: np.ndarray) -> Polynomial:
        """Returns the objective, which has the further terms last."""
        further = self._outcome_values @ weights[self.joint.shape[1] :]
        joint = np.concatenate([self.joint, self.outcome_joint])
        return Polynomial(
            joint, np.append(self.payoffs * weights[self.owners], further)
        )

    def count(self, sequences: np.ndarray) -> np.ndarray:
        """Returns the number of terms that each of `sequences` ends in."""
        return np.diff(self._first)[sequences]

    def deviated(
        self, sequences: np.ndarray, firing: np.ndarray
    ) -> tuple[np.ndarray, Polynomial]:
        """Returns what triggers earn by playing `sequences`, and whose each term is.

        A deviator gets to a leaf if the trigger fires, so in each term the `firing`
        sequence takes the place of their own.
        """
        index, place = expand(self.count(sequences))
        terms = self._first[sequences[index]] + place
        joint = self.joint[terms]
        joint[np.arange(len(terms)), self.owners[terms]] = firing[index]
        return index, Polynomial(joint, self.payoffs[terms])


def _subtree_matrix(model: Model) -> sparse.csr_array:
    infoset_of = infosets_of_sequences(model.treeplex)
    ancestors = sequences = np.flatnonzero(infoset_of >= 0)
    rows, columns = [ancestors[:0]], [sequences[:0]]
    while len(ancestors):
        infosets = infoset_of[ancestors]
        rows += [ancestors, model.num_sequences + infosets[infosets >= 0]]
        columns += [sequences, sequences := sequences[infosets >= 0]]
        ancestors = model.treeplex.parents[infosets[infosets >= 0]]
    cells = np.concatenate(rows), np.concatenate(columns)
    shape = model.num_sequences + model.num_infosets, model.num_sequences
    return sparse.csr_array((np.ones(len(cells[0])), cells), shape=shape)


def lagrangian(
    program: Program, leaves: Leaves, weights: np.ndarray, prices: np.ndarray
) -> Polynomial:
    """Returns the weighted payoff, less each cut's gain at its price.

    No gain is positive in an equilibrium. So whatever the prices, the maximum of this
    over joint strategies is an upper bound on every equilibrium's value.
    """
    cuts = np.flatnonzero(prices)
    triggers, prices = program.triggers[cuts], prices[cuts]
    refunds = prices @ leaves.below[program.forest.triggers.subtrees[triggers]]
    joint, obeying = leaves.weighted(weights)
    obeying[: len(leaves.payoffs)] += leaves.payoffs * refunds[leaves.sequences]
    cut, sequences = program.continuations[cuts].nonzero()
    firing = program.forest.triggers.sequences[triggers[cut]]
    index, deviating = leaves.deviated(sequences, firing)
    joint = np.concatenate([joint, deviating.joint])
    charges = prices[cut[index]] * deviating.coefficients
    return Polynomial(joint, np.concatenate([obeying, -charges]))


def climb(
    model: Model, objective: Polynomial, plan: np.ndarray, first: int
) -> tuple[float, np.ndarray]:
    """Improves `plan` by alternating best responses, from player `first` on.

    Returns:
      A local maximum of the objective, and the pure joint plan that reaches it.
    """
    treeplex, num_players = model.treeplex, model.num_players
    plan, buffer, joint = plan.copy(), np.empty(MAX_WIDTH), objective.joint.T
    factors = [plan[sequences] for sequences in joint]
    best, unimproved, player = -np.inf, 0, first
    while unimproved < num_players:
        terms = objective.coefficients
        for other in range(num_players):
            terms = terms if other == player else terms * factors[other]
        values = np.bincount(joint[player], terms, len(plan)).astype(float, copy=False)
        blocks = treeplex.blocks[slice(*treeplex.first_block[player : player + 2])]
        best_values(blocks, treeplex.parents, values, buffer)
        best_plan(blocks, treeplex.parents, values, plan)
        factors[player] = plan[joint[player]]
        value = values[model.empty_sequences[player]]
        unimproved = 1 if value > best + 1e-12 else unimproved + 1
        best, player = max(best, value), (player + 1) % num_players
    return best, plan
