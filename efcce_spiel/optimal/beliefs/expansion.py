"""From the beliefs of one depth to those of the next.

A *belief* is a set of nodes of one depth that play can reach with at most one deviator.
Each is marked `OBEYED`, or with the trigger at which that deviator first did not do as
advised. A *prescription* advises an action at each infoset where a belief needs advice.
The children that it leaves possible fall into *parts* which no later advice ties
together, and each part is a belief.
"""

from typing import NamedTuple

import numpy as np

from efcce_spiel.games import CHANCE, LEAF
from efcce_spiel.optimal.beliefs.ties import UNTIED, TiedTree, find, unite
from efcce_spiel.sequence_form.hashing import scramble
from efcce_spiel.support.jit import kernel

OBEYED = NONE = -1
MEMBER = np.dtype([("node", np.int32), ("mark", np.int32), ("deviator", np.int32)])
# `next` links the children of a part. Its first has the part's `hash` and `size`.
CHILD = np.dtype(
    [*MEMBER.descr, ("action", "i4"), ("next", "i4"), ("size", "i4"), ("hash", "u8")]
)
# Where the expansion is, and how much of each array of `NextDepth` is in use.
CURSOR = np.dtype(
    [(name, np.int64) for name in ("belief", "choice", "done", "beliefs", "edges")]
)


class Beliefs(NamedTuple):
    """Those of one depth.

    Attributes:
      first: (beliefs + 1,) Where each one's `members` start.
      members: Of `MEMBER`, ascending by node.
    """

    first: np.ndarray
    members: np.ndarray


class Needs(NamedTuple):
    """The advice that the beliefs of one depth need.

    Attributes:
      first: (beliefs + 1,) Where each one's `infosets` start.
      infosets: The tree's. A prescription's number has a digit for each, lowest first.
      places: (members,) What the digit of each member's infoset is worth, or 0 if its
        mover gets no advice.
      widths: (beliefs,) The numbers of prescriptions, as floats, which can't overflow.
      children: (beliefs,) The most children that a prescription leaves.
    """

    first: np.ndarray
    infosets: np.ndarray
    places: np.ndarray
    widths: np.ndarray
    children: np.ndarray


class NextDepth(NamedTuple):
    """The beliefs of the next depth, in a hash table. The arrays have room to spare.

    Attributes:
      first, members: As in `Beliefs`.
      buckets: The latest belief of each bucket, or `NONE`.
      earlier: (beliefs,) The one before it in its bucket.
      first_edge: (prescriptions + 1,) Where each one's `edges` start.
      edges: The beliefs that a prescription leads to.
    """

    first: np.ndarray
    members: np.ndarray
    buckets: np.ndarray
    earlier: np.ndarray
    first_edge: np.ndarray
    edges: np.ndarray


class Scratch(NamedTuple):
    """For one prescription.

    Attributes:
      children: Of `CHILD`.
      leaders: (children,) A union-find forest of the parts.
      by_tie: (players, nodes) The first child with each tie, or `NONE`.
      by_action: (children,) The first untied child after each action, or `NONE`.
    """

    children: np.ndarray
    leaders: np.ndarray
    by_tie: np.ndarray
    by_action: np.ndarray


@kernel
def list_needs(
    tree: TiedTree, beliefs: Beliefs, needs: Needs, place_of: np.ndarray
) -> None:
    """Fills `needs`, which is zeroed. `place_of` (infosets,) is zeroed scratch."""
    for belief in range(len(needs.widths)):
        count, width = needs.first[belief], 1.0
        for index in range(beliefs.first[belief], beliefs.first[belief + 1]):
            member = beliefs.members[index]
            infoset = tree.nodes[member["node"]]
            if infoset == LEAF:
                continue
            size = tree.first_branch[infoset + 1] - tree.first_branch[infoset]
            needs.children[belief] += size
            mover = tree.players[infoset]
            if mover != CHANCE and mover != member["deviator"]:
                if place_of[infoset] == 0:
                    needs.infosets[count] = infoset
                    place_of[infoset] = min(width, 2**40)
                    count, width = count + 1, width * size
                needs.places[index] = place_of[infoset]
        needs.first[belief + 1], needs.widths[belief] = count, width
        for index in range(needs.first[belief], count):
            place_of[needs.infosets[index]] = 0


@kernel
def expand(
    tree: TiedTree,
    triggers: np.ndarray,
    beliefs: Beliefs,
    needs: Needs,
    found: NextDepth,
    scratch: Scratch,
    cursors: np.ndarray,
    most: int,
) -> None:
    """Follows prescriptions from the cursor on, until they have left `most` children.

    `triggers` (branches,) is the one that fires when that advice is refused. `found`
    must have room for so many children, and for those of one more prescription.
    """
    at = cursors[0]
    while at["belief"] < len(needs.widths) and most > 0:
        count = _list_children(tree, triggers, beliefs, needs, at, scratch.children)
        _tie_children(tree, count, scratch)
        _link_parts(count, scratch)
        for child in range(count):
            if scratch.leaders[child] == child:
                found.edges[at["edges"]] = _look_up(scratch.children, child, found, at)
                at["edges"] += 1
        most -= count
        at["done"] += 1
        found.first_edge[at["done"]] = at["edges"]
        at["choice"] += 1
        if at["choice"] == needs.widths[at["belief"]]:
            at["belief"], at["choice"] = at["belief"] + 1, 0


@kernel
def _list_children(
    tree: TiedTree,
    triggers: np.ndarray,
    beliefs: Beliefs,
    needs: Needs,
    at: np.void,
    children: np.ndarray,
) -> int:
    """Lists and counts the children that the prescription at the cursor leaves."""
    count = 0
    for index in range(beliefs.first[at["belief"]], beliefs.first[at["belief"] + 1]):
        member = beliefs.members[index]
        infoset, node = tree.nodes[member["node"]], member["node"] + 1
        if infoset == LEAF:
            continue
        first, place = tree.first_branch[infoset], needs.places[index]
        size = tree.first_branch[infoset + 1] - first
        advice = at["choice"] // place % size if place else NONE
        for action in range(size):
            is_refused = advice != NONE and action != advice
            if not is_refused or member["mark"] == OBEYED:
                child = children[count]
                child["node"], child["action"] = node, action
                child["mark"], child["deviator"] = member["mark"], member["deviator"]
                if is_refused:
                    child["mark"] = triggers[first + advice]
                    child["deviator"] = tree.players[infoset]
                count += 1
            node = tree.ends[node]
    return count


@kernel
def _tie_children(tree: TiedTree, count: int, scratch: Scratch) -> None:
    """Unites the children that later advice ties together.

    Those that need no more advice could each stand alone. They go together by the last
    action, since many prescriptions then share the part, and there are fewer edges.
    """
    children, leaders, by_tie, by_action = scratch
    for index in range(count):
        child, is_tied = children[index], False
        leaders[index] = index
        for player in range(len(tree.ties)):
            tie = tree.ties[player, child["node"]]
            if tie != UNTIED and player != child["deviator"]:
                _join(leaders, index, by_tie[player], tie)
                is_tied = True
        if not is_tied:
            _join(leaders, index, by_action, child["action"])
    for child in children[:count]:
        by_action[child["action"]] = NONE
        for player in range(len(tree.ties)):
            by_tie[player, tree.ties[player, child["node"]]] = NONE


@kernel
def _join(leaders: np.ndarray, child: int, firsts: np.ndarray, key: int) -> None:
    if firsts[key] == NONE:
        firsts[key] = child
    else:
        unite(leaders, child, firsts[key])


@kernel
def _link_parts(count: int, scratch: Scratch) -> None:
    """Links each part's children in order, and gives its first the hash and size."""
    children = scratch.children
    for child in children[:count]:
        child["next"], child["size"], child["hash"] = NONE, 0, 0
    for index in range(count - 1, -1, -1):
        child, leader = children[index], find(scratch.leaders, index)
        head = children[leader]
        bits = np.int64(child["node"]) << 32 | np.int64(child["mark"] + 1)
        head["hash"] += scramble(np.uint64(bits))
        head["size"] += 1
        if leader != index:
            child["next"], head["next"] = head["next"], index


@kernel
def _look_up(children: np.ndarray, leader: int, found: NextDepth, at: np.void) -> int:
    """Returns the belief that a part is, after adding it if it is new."""
    bucket = children[leader]["hash"] % np.uint64(len(found.buckets))
    belief = found.buckets[bucket]
    while belief != NONE:
        if _is_belief(children, leader, found, belief):
            return belief
        belief = found.earlier[belief]
    belief, at["beliefs"] = at["beliefs"], at["beliefs"] + 1
    found.earlier[belief], found.buckets[bucket] = found.buckets[bucket], belief
    found.first[belief + 1] = found.first[belief] + children[leader]["size"]
    for member in found.members[found.first[belief] : found.first[belief + 1]]:
        child = children[leader]
        member["node"], member["mark"] = child["node"], child["mark"]
        member["deviator"], leader = child["deviator"], child["next"]
    return belief


@kernel
def _is_belief(children: np.ndarray, index: int, found: NextDepth, belief: int) -> bool:
    if found.first[belief + 1] - found.first[belief] != children[index]["size"]:
        return False
    for member in found.members[found.first[belief] : found.first[belief + 1]]:
        child = children[index]
        if member["node"] != child["node"] or member["mark"] != child["mark"]:
            return False
        index = child["next"]
    return True
