"""A table of infosets that grows as they are met, parents before their children.

An infoset is known by a 64-bit hash of its player and key, so tables in other
processes and in files agree on it. Sequence p is player p's empty one.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from efcce_spiel.adapter.trace import RECALL_REMEDY, RecallError
from efcce_spiel.games.tree import GameTree
from efcce_spiel.sequence_form.hashing import infoset_hashes
from efcce_spiel.sequence_form.treeplex import expand
from efcce_spiel.support.archive import checked_array
from efcce_spiel.support.arrays import GROWTH, grown
from efcce_spiel.support.jit import kernel

ABSENT = -1
NO_PARENT = 0  # As a hash.

# All that another table needs to take an infoset in.
DESCRIPTION = np.dtype(
    [
        ("hash", np.int64),
        ("parent_hash", np.int64),  # Of the player's previous infoset.
        ("actions_hash", np.int64),  # Of the legal actions.
        ("parent_action", np.int32),  # The index of the action played there.
        ("num_actions", np.int32),
        ("player", np.int64),
    ]
)
# Where it lies in this table. It has (depth + 1) x num_actions pairs: a row for each
# trigger above it, the highest first, and then one for its own trigger.
PLACE = np.dtype(
    [
        ("first_sequence", np.int64),
        ("first_pair", np.int64),
        ("parent_sequence", np.int64),
        ("parent", np.int32),  # An infoset, or `ABSENT`.
        ("parent_action", np.int32),
        ("num_actions", np.int32),
        ("depth", np.int32),
    ]
)
SIZES = np.dtype([("infosets", np.int64), ("sequences", np.int64), ("pairs", np.int64)])
BYTES_PER_INFOSET = DESCRIPTION.itemsize + PLACE.itemsize + 16


class Costs(NamedTuple):
    """The bytes that an infoset, a sequence and a pair cost, and the most in all."""

    infoset: float = 0.0
    sequence: float = 0.0
    pair: float = 0.0
    limit: float = 1.0

    @classmethod
    def of(cls, infoset: int, sequence: int, pair: int, limit: float) -> "Costs":
        """Takes the bytes of the arrays beside a table, and allows for their growth."""
        sizes = BYTES_PER_INFOSET + infoset, sequence, pair
        return cls(*(GROWTH * size for size in sizes))._replace(limit=float(limit))


FREE = Costs()


class ConflictError(RecallError):
    """The infoset of the description at `index` is known as `infoset`, otherwise."""

    index = infoset = ABSENT


class InfosetTable:
    """All players' infosets, in the order of their discovery.

    Attributes:
      is_full: Whether an infoset was ever turned away for its cost.
    """

    def __init__(self, num_players: int) -> None:
        self.num_players, self.is_full = num_players, False
        self._sizes = np.array([(0, num_players, 0)], SIZES)
        self._descriptions, self._places = np.zeros(0, DESCRIPTION), np.zeros(0, PLACE)
        self._slots = np.full(1, ABSENT, np.int32)  # Open addressing, by hash.
        self.num_infosets, self.num_sequences, self.num_pairs = self._sizes[0].item()

    @property
    def descriptions(self) -> np.ndarray:
        return self._descriptions[: self.num_infosets]

    @property
    def places(self) -> np.ndarray:
        return self._places[: self.num_infosets]

    def find(self, hashes: np.ndarray) -> np.ndarray:
        """Returns the infoset of each hash, or `ABSENT`."""
        found = np.empty(len(hashes), np.int64)
        _find_all(self._slots, self._descriptions, np.array(hashes, np.int64), found)
        return found

    def identify(self, descriptions: np.ndarray) -> np.ndarray:
        """Does what `find` does, and raises `ConflictError` as `add` does."""
        found = self.find(descriptions["hash"])
        self.add(descriptions[found != ABSENT])
        return found

    def first_sequences(self, descriptions: np.ndarray) -> np.ndarray:
        """Returns the first sequence of each one's infoset, or `ABSENT`."""
        found = self.identify(descriptions)
        known = found != ABSENT
        found[known] = self._places["first_sequence"][found[known]]
        return found

    def add(self, descriptions: np.ndarray, costs: Costs = FREE) -> np.ndarray:
        """Returns each one's infoset: `ABSENT` if it has no room, or no parent here.

        Raises:
          ConflictError: If one is known with another parent or other actions.
        """
        self._reserve(self.num_infosets + len(descriptions))
        found = np.empty(len(descriptions), np.int64)
        held = self._slots, self._descriptions, self._places, self._sizes
        conflict, turned_away = _add_all(*held, descriptions, costs, found)
        self.num_infosets, self.num_sequences, self.num_pairs = self._sizes[0].item()
        self.is_full |= turned_away
        if conflict >= 0:
            error = ConflictError(
                "This game has imperfect recall: sampling met an infoset of player "
                f"{descriptions['player'][conflict]} after two different pasts of "
                f"theirs, or with different legal actions. {RECALL_REMEDY}"
            )
            error.index, error.infoset = conflict, found[conflict]
            raise error
        return found

    def part(self, kept: np.ndarray) -> tuple["InfosetTable", np.ndarray]:
        """Copies the `kept` (infosets,), parents and all, and marks their sequences."""
        part = InfosetTable(self.num_players)
        part.add(self.descriptions[kept])
        columns = np.repeat(kept, self.places["num_actions"])
        return part, np.concatenate([np.ones(self.num_players, bool), columns])

    def entries_of(self, infosets: np.ndarray, pairs: bool = False) -> np.ndarray:
        """Returns the sequences of some infosets back to back, or else their pairs."""
        places = self.places[infosets]
        owners, within = expand(places["num_actions"] * (1 + pairs * places["depth"]))
        return places["first_pair" if pairs else "first_sequence"][owners] + within

    def __reduce__(self) -> tuple[Any, ...]:
        return InfosetTable, (self.num_players,), self.descriptions

    def __setstate__(self, descriptions: np.ndarray) -> None:
        self.add(np.array(descriptions))

    def _reserve(self, count: int) -> None:
        self._descriptions = grown(self._descriptions, count)
        self._places = grown(self._places, count)
        if 2 * count >= len(self._slots):
            self._slots = np.full(1 << (3 * count).bit_length(), ABSENT, np.int32)
            _index(self._slots, self._descriptions, self.num_infosets)


def to_behaviours(table: InfosetTable, scores: np.ndarray) -> np.ndarray:
    """Scales `scores` (components, sequences) in place, to sum to 1 at each infoset."""
    scores, sizes = np.asarray(scores, np.float32), table.places["num_actions"]
    owners, _ = expand(sizes)
    for row in scores[:, table.num_players : table.num_sequences]:
        totals = np.bincount(owners, row)[owners]
        row[:] = np.divide(row, totals, out=1 / sizes[owners], where=totals > 0)
    return scores


def table_of(tree: GameTree) -> InfosetTable:
    """Returns a table of `tree.decisions`, in that order. It has no parents."""
    table = InfosetTable(tree.num_players)
    described = np.zeros(len(tree.decisions), DESCRIPTION)
    described["hash"] = hashes_of(tree)
    described["num_actions"] = np.diff(tree.first_branch)[tree.decisions]
    table.add(described)
    return table


def hashes_of(tree: GameTree) -> np.ndarray:
    """Returns the hash of each of `tree.decisions`."""
    keys = [tree.keys[infoset] for infoset in tree.decisions.tolist()]
    return infoset_hashes(tree.players[tree.decisions], keys)


def table_members(table: InfosetTable) -> dict[str, np.ndarray]:
    """Returns a table as the members of a file."""
    return {f"infosets/{f}": table.descriptions[f] for f in DESCRIPTION.names or ()}


def read_infosets(table: InfosetTable, members: Mapping[str, Any]) -> None:
    """Fills an empty table. Raises `ValueError` unless the members describe one."""
    saved = np.zeros(len(members["infosets/hash"]), DESCRIPTION)
    for field in DESCRIPTION.names or ():
        member = members[f"infosets/{field}"]
        saved[field] = checked_array(member, np.int64, saved.shape)
    is_sound = np.array_equal(table.add(saved), np.arange(len(saved)))
    below = table.places[table.places["parent"] != ABSENT]
    if not (
        is_sound
        and np.all((saved["player"] >= 0) & (saved["player"] < table.num_players))
        and np.all((saved["num_actions"] > 0) & (saved["parent_action"] >= 0))
        and np.all(saved["hash"] != NO_PARENT)
        and np.all(below["parent_action"] < saved["num_actions"][below["parent"]])
    ):
        raise ValueError("its arrays do not describe infosets")


@kernel
def _slot_of(slots: np.ndarray, descriptions: np.ndarray, wanted: int) -> int:
    """Returns the slot that holds a hash, or the empty one that would."""
    mask = len(slots) - 1
    slot = wanted & mask
    while slots[slot] != ABSENT and descriptions[slots[slot]]["hash"] != wanted:
        slot = (slot + 1) & mask
    return slot


@kernel
def _index(slots: np.ndarray, descriptions: np.ndarray, count: int) -> None:
    for infoset in range(count):
        slots[_slot_of(slots, descriptions, descriptions[infoset]["hash"])] = infoset


@kernel
def _find_all(
    slots: np.ndarray, descriptions: np.ndarray, hashes: np.ndarray, found: np.ndarray
) -> None:
    for k in range(len(hashes)):
        found[k] = slots[_slot_of(slots, descriptions, hashes[k])]


@kernel
def _add_all(
    slots: np.ndarray,
    descriptions: np.ndarray,
    places: np.ndarray,
    all_sizes: np.ndarray,
    given: np.ndarray,
    costs: Costs,
    found: np.ndarray,
) -> tuple[int, bool]:
    """Fills `found` (given,). Returns a conflict or -1, and whether room ran out."""
    sizes, turned_away = all_sizes[0], False
    for k in range(len(given)):
        new = given[k]
        slot = _slot_of(slots, descriptions, new["hash"])
        found[k] = slots[slot]
        if found[k] != ABSENT:
            if _conflicts(descriptions[found[k]], new):
                return k, turned_away
            continue
        parent = slots[_slot_of(slots, descriptions, new["parent_hash"])]
        if parent == ABSENT and new["parent_hash"] != NO_PARENT:
            continue
        infoset = sizes["infosets"]
        num_pairs = _place(places, infoset, parent, new, sizes)
        cost = costs.infoset * (infoset + 1) + costs.pair * (sizes["pairs"] + num_pairs)
        cost += costs.sequence * (sizes["sequences"] + new["num_actions"])
        if cost > costs.limit:
            turned_away = True
            continue
        descriptions[infoset] = new
        slots[slot] = found[k] = infoset
        sizes["infosets"] += 1
        sizes["sequences"] += new["num_actions"]
        sizes["pairs"] += num_pairs
    return -1, turned_away


@kernel
def _conflicts(old: np.void, new: np.void) -> bool:
    return (
        old["parent_hash"] != new["parent_hash"]
        or old["parent_action"] != new["parent_action"]
        or old["actions_hash"] != new["actions_hash"]
        or old["num_actions"] != new["num_actions"]
    )


@kernel
def _place(
    places: np.ndarray, infoset: int, parent: int, new: np.void, sizes: np.void
) -> int:
    """Lays an infoset out after all others. Returns its number of pairs."""
    place = places[infoset]
    place["first_sequence"], place["first_pair"] = sizes["sequences"], sizes["pairs"]
    place["parent"], place["parent_action"] = parent, new["parent_action"]
    place["num_actions"] = new["num_actions"]
    place["parent_sequence"], place["depth"] = new["player"], 0
    if parent != ABSENT:
        above = places[parent]
        place["parent_sequence"] = above["first_sequence"] + new["parent_action"]
        place["depth"] = above["depth"] + 1
    return np.int64(place["depth"] + 1) * place["num_actions"]


@kernel
def first_pair(place: np.void, level: int) -> int:
    """Returns the pair of an infoset's first action and the trigger at `level`."""
    return place["first_pair"] + level * place["num_actions"]


@kernel
def parent_pair(places: np.ndarray, place: np.void, level: int) -> int:
    """Returns the pair of an infoset's parent sequence and the trigger at `level`."""
    return first_pair(places[place["parent"]], level) + place["parent_action"]


@kernel
def extend_uniformly(places: np.ndarray, plans: np.ndarray) -> None:
    """Continues `plans` (rows, sequences) with uniform play at these places."""
    for plan in plans:
        for place in places:
            share = plan[place["parent_sequence"]] / place["num_actions"]
            for action in range(place["num_actions"]):
                plan[place["first_sequence"] + action] = share
