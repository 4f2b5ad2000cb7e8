"""Every deviation's sampled gain, as sums over the pairs of a growing table.

In one traversal, a deviation that leaves at infoset I and ends at a leaf gains that
leaf's payoff less what obeying earns from I, with the probability x[p(I)] that it gets
to I. Summed by (trigger, last sequence), these give all deviations' gains at once.
Where a traversal ran out of width or the table was full, the player is taken to get
the best payoff of the game.
"""

import numpy as np

from efcce_spiel.sampling.drawing.traversal import FOLLOWS, TRIES
from efcce_spiel.sequence_form import infoset_table
from efcce_spiel.sequence_form.infoset_table import ABSENT, Costs, InfosetTable
from efcce_spiel.support.arrays import grown
from efcce_spiel.support.jit import kernel

SUMS = np.dtype(
    [
        ("gain", np.float64),  # What was not tried counts as the best payoff.
        ("square", np.float64),  # The sum of the squares of those gains.
        ("seen", np.float64),  # What was not tried counts as obeying there.
    ]
)


class GainSums:
    """Sums over traversals.

    Attributes:
      table: The infosets at which actions were tried.
      pairs: (pairs,) of `SUMS`. What each trigger gains by ending at each sequence.
      untried: (sequences,) of `SUMS`. What triggers below each could gain, in the
        parts of the game that are not in the table.
    """

    def __init__(self, num_players: int, max_bytes: float) -> None:
        self.table = InfosetTable(num_players)
        self.pairs, self.untried = np.zeros(0, SUMS), np.zeros(num_players, SUMS)
        self._costs = Costs.of(0, SUMS.itemsize + 8, SUMS.itemsize + 8, max_bytes)

    def add(self, visits: np.ndarray, met: InfosetTable, best_payoff: float) -> None:
        """Adds traversals, whose infosets are numbered by the table `met`."""
        ids = np.full(len(visits), ABSENT)
        trying = np.flatnonzero(visits["ending"] == TRIES)
        described = met.descriptions[visits["infoset"][trying]]
        ids[trying] = self._take_in(described, self._costs)
        sums = np.zeros(len(ids)), self.pairs, self.untried
        _add_traversals(visits, ids, self.table.places, best_payoff, *sums)

    def merge(self, other: "GainSums") -> None:
        ids = self._take_in(other.table.descriptions, Costs())
        sequences = np.append(range(self.table.num_players), self.table.entries_of(ids))
        pairs = self.table.entries_of(ids, pairs=True)
        for field in SUMS.names or ():
            self.untried[field][sequences] += other.untried[field][: len(sequences)]
            self.pairs[field][pairs] += other.pairs[field][: len(pairs)]

    def highest(self, penalty: float) -> float:
        """Returns the most, over deviations, of gain + `penalty` x square."""
        pairs, untried = self.pairs[: self.table.num_pairs], self.untried
        values = pairs["gain"] + penalty * pairs["square"]
        below = untried["gain"] + penalty * untried["square"]
        fires = np.empty(self.table.num_infosets, bool)
        _best_deviations(self.table.places, values, below, fires)
        return float(below[: self.table.num_players].sum())

    def best_seen(self) -> np.ndarray:
        """Returns the (infosets,) action index of the best deviation, or `ABSENT`."""
        table = self.table
        values = self.pairs["seen"][: table.num_pairs].copy()
        fires = np.empty(table.num_infosets, bool)
        _best_deviations(table.places, values, np.zeros(table.num_sequences), fires)
        levels, actions = np.full((2, table.num_infosets), ABSENT)
        _choose_actions(table.places, values, fires, levels, actions)
        return actions

    def _take_in(self, described: np.ndarray, costs: Costs) -> np.ndarray:
        ids = self.table.add(described, costs)
        self.pairs = grown(self.pairs, self.table.num_pairs)
        self.untried = grown(self.untried, self.table.num_sequences)
        return ids


@kernel
def _add_traversals(
    visits: np.ndarray,
    ids: np.ndarray,
    places: np.ndarray,
    best_payoff: float,
    obeying: np.ndarray,
    pairs: np.ndarray,
    untried: np.ndarray,
) -> None:
    """`ids` (visits,) is the infoset of each that tries actions, or `ABSENT`.

    `obeying` (visits,) is zeroed scratch, for what obeying earns from each visit on.
    """
    for index in range(len(visits) - 1, -1, -1):
        visit = visits[index]
        if visit["ending"] != TRIES:
            obeying[index] = visit["payoff"]
        if visit["parent"] != ABSENT:
            obeying[visit["parent"]] += visit["probability"] * obeying[index]
    for index in range(len(visits)):
        visit, above = visits[index], visits[index]["parent"]
        if ids[index] != ABSENT or (above != ABSENT and ids[above] == ABSENT):
            continue  # Not where a deviation ends.
        payoff = best = obeying[index]
        if visit["ending"] in (TRIES, FOLLOWS):
            best, sequence = best_payoff, np.int64(visit["player"])
            if above != ABSENT:
                sequence = places[ids[above]]["first_sequence"] + visit["action"]
            _add_gain(untried[sequence], visit["reach"], best - payoff, 0.0)
        if above != ABSENT:
            place = places[ids[above]]
            for level in range(place["depth"], -1, -1):
                pair = infoset_table.first_pair(place, level) + visit["action"]
                firing, given_up = visits[above]["reach"], obeying[above]
                _add_gain(pairs[pair], firing, best - given_up, payoff - given_up)
                above = visits[above]["parent"]


@kernel
def _add_gain(sums: np.void, probability: float, gain: float, seen: float) -> None:
    sums["gain"] += probability * gain
    sums["square"] += probability * gain * gain
    sums["seen"] += probability * seen


@kernel
def _best_deviations(
    places: np.ndarray, values: np.ndarray, below: np.ndarray, fires: np.ndarray
) -> None:
    """A best response, from the leaves up.

    To `values` (pairs,) it adds the most that a continuation gains later, and to
    `below` (sequences,) the most that later triggers gain together. `fires`
    (infosets,) says where the trigger beats those below it.
    """
    for infoset in range(len(places) - 1, -1, -1):
        place = places[infoset]
        for level in range(place["depth"]):
            best = values[_best_pair(place, level, values)]
            values[infoset_table.parent_pair(places, place, level)] += best
        own, later = values[_best_pair(place, place["depth"], values)], 0.0
        for action in range(place["num_actions"]):
            later += below[place["first_sequence"] + action]
        fires[infoset] = own > later
        below[place["parent_sequence"]] += max(own, later)


@kernel
def _best_pair(place: np.void, level: int, values: np.ndarray) -> int:
    best = first = infoset_table.first_pair(place, level)
    for pair in range(first + 1, first + place["num_actions"]):
        if values[pair] > values[best]:
            best = pair
    return best


@kernel
def _choose_actions(
    places: np.ndarray,
    values: np.ndarray,
    fires: np.ndarray,
    levels: np.ndarray,
    actions: np.ndarray,
) -> None:
    """Fills the last two (infosets,): the trigger that has fired, and its action."""
    for infoset in range(len(places)):
        place = places[infoset]
        if place["parent"] != ABSENT and levels[place["parent"]] != ABSENT:
            levels[infoset] = levels[place["parent"]]
        elif fires[infoset]:
            levels[infoset] = place["depth"]
        else:
            continue
        best = _best_pair(place, levels[infoset], values) - place["first_pair"]
        actions[infoset] = best % place["num_actions"]
