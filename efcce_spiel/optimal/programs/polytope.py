"""A linear description of joint play, and the mixed-integer program on it.

A *correlation plan* gives each joint sequence the probability that every player plays
their part of it. Whatever the others' parts, a player's actions at an infoset sum to
their parent sequence (von Stengel and Forges). Every device meets these constraints.
If each player's own plan is 0 or 1 too, they leave only pure joint strategies.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from efcce_spiel.optimal.programs.objective import Polynomial
from efcce_spiel.optimal.scaling import ROUNDING_MARGIN
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.treeplex import expand, infosets_of_sequences
from efcce_spiel.support import clock
from efcce_spiel.support.highs import solve_within

MAX_TERMS = 2_000_000
_MAX_VARIABLES = 400_000  # HiGHS gets nowhere on more.
_MAGNIFY = 1e3  # HiGHS stops at an absolute gap of 1e-6.
_TOLERANCE = 2e-6 / _MAGNIFY
LARGEST_ENTRY = 1e7  # Beside larger ones, HiGHS loses sight of entries near 1.


class Polytope(NamedTuple):
    """The correlation plans over some joint sequences.

    Attributes:
      keys: (variables,) Their `_keys`, sorted.
      equations: (equations, variables), sparse. Its product with a plan is `totals`.
      totals: (equations,) 1 for the empty joint sequence, and else 0.
      marginals: (sequences,) The variable in which all other players' parts are empty.
    """

    keys: np.ndarray
    equations: sparse.csr_array
    totals: np.ndarray
    marginals: np.ndarray

    def joint(self) -> np.ndarray:
        """Returns the (variables, players) joint sequences."""
        return _joint(self.keys)

    def find(self, joint: np.ndarray) -> np.ndarray:
        """Returns the variables of (n, players) joint sequences."""
        return np.searchsorted(self.keys, _keys(joint))


def build_polytope(model: Model, joint: np.ndarray) -> Polytope | None:
    """Returns the least polytope over `joint` and the marginals; None if too large."""
    if len(joint) > MAX_TERMS:
        return None
    family = _Families(model)
    owners, _ = expand(np.diff(model.treeplex.first_sequence))
    alone = np.tile(model.empty_sequences.astype(np.uint32), (len(owners), 1))
    alone[np.arange(len(owners)), owners] = np.arange(len(owners))
    keys = np.unique(_keys(np.concatenate([joint, alone])))
    for player in range(model.num_players):  # Each closure keeps the earlier ones.
        found = keys
        while len(found):
            if len(keys) > _MAX_VARIABLES:
                return None
            parents, _, siblings = family.relatives(_joint(found), player)
            related = _keys(np.concatenate([parents, siblings]))
            found = np.setdiff1d(related, keys)
            keys = np.union1d(keys, found)

    def select(rows: np.ndarray, joint: np.ndarray, height: int) -> sparse.csr_array:
        cells = rows, np.searchsorted(keys, _keys(joint))
        return sparse.csr_array((np.ones(len(rows)), cells), shape=(height, len(keys)))

    parts = [select(np.zeros(1, int), alone[:1], 1)]
    for player in range(model.num_players):
        parents, group, siblings = family.relatives(_joint(keys), player)
        height = len(parents)
        above = select(np.arange(height), parents, height)
        parts.append(select(group, siblings, height) - above)
    equations = sparse.vstack(parts, "csr")
    totals = np.eye(1, equations.shape[0])[0]
    return Polytope(keys, equations, totals, np.searchsorted(keys, _keys(alone)))


class _Families:
    """Each sequence's parent, and its siblings: the actions of the same infoset."""

    def __init__(self, model: Model) -> None:
        blocks = model.treeplex.blocks
        block, column = expand(blocks["width"])
        self.infoset_of = infosets_of_sequences(model.treeplex)
        self.parents = model.treeplex.parents
        self.eldest = blocks["first_sequence"][block] + column
        self.stride, self.size = blocks["width"][block], blocks["num_actions"][block]

    def relatives(self, joint: np.ndarray, player: int) -> tuple[np.ndarray, ...]:
        """Groups joint sequences by the player's last infoset and the others' parts.

        Returns:
          Each group's parent; then the group of each member, and the members.
        """
        joint = joint[self.infoset_of[joint[:, player]] >= 0]
        joint[:, player] = self.infoset_of[joint[:, player]]
        parents = _joint(np.unique(_keys(joint)))
        infosets = parents[:, player].copy()
        group, action = expand(self.size[infosets])
        members, owner = parents[group], infosets[group]
        members[:, player] = self.eldest[owner] + action * self.stride[owner]
        parents[:, player] = self.parents[infosets]
        return parents, group, members


def _keys(joint: np.ndarray) -> np.ndarray:
    """Views each row as one value, so that numpy's set operations apply."""
    width = 4 * joint.shape[1]
    kind = f"u{width}" if width <= 8 else f"V{width}"
    return np.ascontiguousarray(joint, np.uint32).view(kind).ravel()


def _joint(keys: np.ndarray) -> np.ndarray:
    return keys.view(np.uint32).reshape(len(keys), keys.itemsize // 4)


def maximise_exactly(
    model: Model, objective: Polynomial, deadline: float
) -> tuple[np.ndarray | None, float]:
    """Returns the best pure joint plan found, if any, and a bound on the objective."""
    joint, coefficients = (part[objective.coefficients != 0] for part in objective)
    polytope = build_polytope(model, joint) if clock.now() < deadline else None
    if polytope is None:
        return None, np.inf
    # Raising a coefficient keeps the bound valid.
    coefficients = coefficients + ROUNDING_MARGIN * np.abs(coefficients)
    values = np.bincount(polytope.find(joint), coefficients, len(polytope.keys))
    values = values.clip(-LARGEST_ENTRY)
    if values.max() > LARGEST_ENTRY:
        return None, np.inf
    is_marginal = np.zeros(len(values), int)
    is_marginal[polytope.marginals] = 1
    problem = {
        "c": -_MAGNIFY * values,
        "integrality": is_marginal,
        "bounds": (0, 1),
        "constraints": (polytope.equations, polytope.totals, polytope.totals),
    }
    options, entries = {"mip_rel_gap": 1e-10}, polytope.equations.nnz
    result = solve_within(deadline, optimize.milp, problem, options, entries)
    if result is None or result.x is None:
        return None, np.inf
    plan, bound = np.round(result.x[polytope.marginals]), result.mip_dual_bound
    return plan, np.inf if bound is None else _TOLERANCE - bound / _MAGNIFY
