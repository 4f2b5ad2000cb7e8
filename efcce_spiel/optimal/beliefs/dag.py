"""The correlation DAG of Zhang, Farina, Celli and Sandholm (2022), depth by depth.

A flow of 1 enters the root's belief. Each belief splits its flow among its
prescriptions, and each of those passes all of its flow on to every one of its parts.
These flows are exactly the distributions over pure joint strategies, as far as payoffs
and one player's deviations can tell. `expansion.py` says what the words mean.
"""

from typing import NamedTuple

import numpy as np

from efcce_spiel.games import LEAF
from efcce_spiel.optimal.beliefs import expansion
from efcce_spiel.optimal.beliefs.expansion import Beliefs, Needs, NextDepth, Scratch
from efcce_spiel.optimal.beliefs.ties import TiedTree
from efcce_spiel.sequence_form.treeplex import expand, offsets
from efcce_spiel.support import clock
from efcce_spiel.support.arrays import grown

_CHILDREN_IN_A_CALL = 500_000  # Ctrl-C and the clock are seen between calls.
_CHILDREN_PER_SECOND = 1e7


class Dag(NamedTuple):
    """Beliefs go by depth, and prescriptions by belief.

    Attributes:
      depths: (beliefs,)
      first_prescription: (beliefs + 1,)
      first_infoset: (beliefs + 1,) Where each belief's `infosets` start.
      infosets: As in `Needs`.
      first_edge: (prescriptions + 1,) Where each prescription's `edges` start.
      edges: The beliefs that a prescription leads to.
      leaves: Of `MEMBER`. The leaves in beliefs.
      leaf_beliefs: The belief of each. It has one prescription, which is empty.
    """

    depths: np.ndarray
    first_prescription: np.ndarray
    first_infoset: np.ndarray
    infosets: np.ndarray
    first_edge: np.ndarray
    edges: np.ndarray
    leaves: np.ndarray
    leaf_beliefs: np.ndarray


def build_dag(
    tree: TiedTree, triggers: np.ndarray, deadline: float, most_children: float
) -> Dag | None:
    """Returns None as soon as it is likely to take too long, or too many children.

    Args:
      tree: The game.
      triggers: (branches,) The one that fires when that advice is refused.
      deadline: On `clock.now`.
      most_children: Of all prescriptions together. Time and memory go by this number.
    """
    beliefs = Beliefs(
        np.arange(2),
        np.array([(0, expansion.OBEYED, expansion.NONE)], expansion.MEMBER),
    )
    by_tie = np.full(tree.ties.shape, expansion.NONE, np.int32)
    inner = np.bincount(tree.depths, tree.nodes != LEAF)
    levels, count = list[Dag](), 0
    while len(beliefs.members):
        needs = _needs_of(tree, beliefs)
        children = float(needs.widths @ needs.children)
        # The estimate: each later node costs what one of this depth does. That is
        # seldom too much, since beliefs multiply with depth.
        ahead = children * inner[len(levels) :].sum() / max(inner[len(levels)], 1)
        seconds = deadline - clock.now()
        if ahead > min(most_children, _CHILDREN_PER_SECOND * seconds):
            return None
        found = _expanded(tree, triggers, beliefs, needs, by_tie, deadline)
        if found is None:
            return None
        is_leaf = tree.nodes[beliefs.members["node"]] == LEAF
        owners = count + expand(np.diff(beliefs.first))[0][is_leaf]
        count, most_children = count + len(needs.widths), most_children - children
        levels.append(
            Dag(
                np.full(len(needs.widths), len(levels), np.int32),
                offsets(needs.widths.astype(np.int64)),
                needs.first,
                needs.infosets[: needs.first[-1]],
                found.first_edge,
                found.edges + np.int32(count),
                beliefs.members[is_leaf],
                owners,
            )
        )
        beliefs = Beliefs(found.first, found.members)
    return _joined(levels)


def _needs_of(tree: TiedTree, beliefs: Beliefs) -> Needs:
    count, size = len(beliefs.first) - 1, len(beliefs.members)
    infosets, places = np.zeros(size, np.int32), np.zeros(size, np.int64)
    sizes = np.zeros(count), np.zeros(count, np.int64)
    needs = Needs(np.zeros(count + 1, np.int64), infosets, places, *sizes)
    expansion.list_needs(tree, beliefs, needs, np.zeros(len(tree.players), np.int64))
    return needs


def _expanded(
    tree: TiedTree,
    triggers: np.ndarray,
    beliefs: Beliefs,
    needs: Needs,
    by_tie: np.ndarray,
    deadline: float,
) -> NextDepth | None:
    """Returns the next depth, with no room to spare; or None at the deadline."""
    widest, prescriptions = int(needs.children.max()), int(needs.widths.sum())
    leaders, by_action = np.full((2, widest), expansion.NONE, np.int32)
    scratch = Scratch(np.zeros(widest, expansion.CHILD), leaders, by_tie, by_action)
    found = NextDepth(
        first=np.zeros(1, np.int64),
        members=np.zeros(0, expansion.MEMBER),
        buckets=np.full(
            2 * prescriptions + len(beliefs.members), expansion.NONE, np.int32
        ),
        earlier=np.zeros(0, np.int32),
        first_edge=np.zeros(prescriptions + 1, np.int64),
        edges=np.zeros(0, np.int32),
    )
    most = int(min(needs.widths @ needs.children, _CHILDREN_IN_A_CALL)) + 1
    at = (cursors := np.zeros(1, expansion.CURSOR))[0]
    while at["belief"] < len(needs.widths):
        if clock.now() > deadline:
            return None
        room = most + widest
        found = found._replace(
            first=grown(found.first, at["beliefs"] + room + 1),
            members=grown(found.members, found.first[at["beliefs"]] + room),
            earlier=grown(found.earlier, at["beliefs"] + room),
            edges=grown(found.edges, at["edges"] + room),
        )
        expansion.expand(tree, triggers, beliefs, needs, found, scratch, cursors, most)
    first = found.first[: at["beliefs"] + 1]
    members, edges = found.members[: first[-1]], found.edges[: at["edges"]]
    return found._replace(first=first, members=members, edges=edges)


def _joined(levels: list[Dag]) -> Dag:
    def join(field: str, parts: tuple[np.ndarray, ...]) -> np.ndarray:
        if field.startswith("first_"):
            return offsets(np.concatenate([np.diff(part) for part in parts]))
        return np.concatenate(parts)

    return Dag(*map(join, Dag._fields, zip(*levels, strict=True)))
