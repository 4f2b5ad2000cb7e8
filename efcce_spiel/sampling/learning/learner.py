"""Algorithms 1 to 3 on a table of infosets that grows.

The steps are those of `learning/`, which needs the whole tree to lay out its blocks.
An infoset whose utilities have all been 0 has no regret and plays uniformly, so it
can join the table late. An infoset's *place* says where its entries lie, and a *level*
is one of the triggers at or above it, counted from the root.
"""

from typing import NamedTuple

import numpy as np

from efcce_spiel.learning.regret_matching import Rule, match
from efcce_spiel.sequence_form import infoset_table
from efcce_spiel.sequence_form.infoset_table import ABSENT, InfosetTable, parent_pair
from efcce_spiel.sequence_form.passes import add
from efcce_spiel.support.jit import kernel

_TINY = 1e-300  # The reciprocal of a smaller flow could overflow.
_MEMORY_SHARE = 1 / 20  # A memory spans at most this share of the epochs so far.
_LONGEST_MEMORIES = 100, 1  # The most epochs for continuations and for triggers.
_STEPS_WITHOUT_NOISE = 150  # With so many steps for each sequence, noise is small.
# Workers average these arrays. Those with True have an entry for each pair.
_AVERAGED = {"regrets": True, "choices": True, "trigger_regrets": False}


def rules_for(epoch: int, steps_per_sequence: float) -> tuple[Rule, Rule]:
    """Returns the rules of continuations and of triggers.

    Regret matching+ forgets a negative regret at once, so noise brings bad actions
    back. Plain regret matching never does, so it is slow to follow the others. These
    let it fade, and the more slowly the fewer samples an epoch has. The figures were
    tuned on the games of `benchmarks/monte_carlo.py`.
    """
    for_noise = max((_STEPS_WITHOUT_NOISE / steps_per_sequence) ** 3 - 1, 0.0)
    memories = [min(for_noise, _MEMORY_SHARE * epoch, m) for m in _LONGEST_MEMORIES]
    one, other = (Rule(False, 1.0, memory / (memory + 1)) for memory in memories)
    return one, other


class State(NamedTuple):
    """All players' learners. The arrays have unused ends.

    Attributes:
      regrets: (pairs,) The regrets of each trigger's continuation.
      choices: (pairs,) The continuations' behaviour, the paper's q_I.
      trigger_regrets: (infosets,) The paper's lambda is their positive part, scaled.
      visited: (infosets,) Whether any utility was observed at or below each.
      behaviour: (sequences,) The fixed point, action by action.
      plan: (sequences,) The fixed point, the paper's x.
      pairs: (pairs,) Scratch: flows on the way down, values on the way up.
    """

    regrets: np.ndarray
    choices: np.ndarray
    trigger_regrets: np.ndarray
    visited: np.ndarray
    behaviour: np.ndarray
    plan: np.ndarray
    pairs: np.ndarray


class GrowingLearner:
    """Algorithm 3 for every player, on the infosets of `table`."""

    def __init__(self, table: InfosetTable) -> None:
        self.table, self._known = table, 0
        kinds = (bool if field == "visited" else float for field in State._fields)
        self.state = State(*(np.zeros(0, kind) for kind in kinds))
        self.grow()

    def sizes(self) -> dict[str, int]:
        """Returns how much of each array of the state is in use."""
        table = self.table
        sizes = dict.fromkeys(State._fields, table.num_infosets)
        sizes |= dict.fromkeys(("regrets", "choices", "pairs"), table.num_pairs)
        return sizes | dict.fromkeys(("behaviour", "plan"), table.num_sequences)

    def grow(self) -> None:
        """Takes in the table's new infosets, with no regret and uniform play."""
        self.state = State(*map(infoset_table.grown, self.state, self.sizes().values()))
        new = self.table.places[self._known :]
        sizes, stop = new["num_actions"], self.table.num_pairs
        uniform = np.repeat(1 / sizes, (new["depth"] + 1) * sizes)
        self.state.choices[stop - len(uniform) : stop] = uniform
        self.state.plan[: self.table.num_players] = 1.0
        infoset_table.extend_uniformly(new, self.state.plan[None])
        self._known = self.table.num_infosets

    def average(self, others: list["GrowingLearner"], found: list[np.ndarray]) -> None:
        """Takes the mean state of `others`, whose infosets are ours at `found`."""
        ours = self.state
        before = {name: getattr(ours, name).copy() for name in _AVERAGED}
        for other, infosets in zip(others, found, strict=True):
            held = np.flatnonzero(infosets != ABSENT)  # Our table may be full.
            ours.visited[infosets[held]] |= other.state.visited[held]
            for name, is_by_pair in _AVERAGED.items():
                here, there = infosets[held], held
                if is_by_pair:
                    here = self.table.entries_of(here, pairs=True)
                    there = other.table.entries_of(there, pairs=True)
                change = getattr(other.state, name)[there] - before[name][here]
                getattr(ours, name)[here] += change / len(others)
        ours.choices.clip(0, None, ours.choices)  # Rounding may leave -1e-17.
        self.next_strategy()

    def next_strategy(self) -> None:
        """Sets the state's `behaviour` and `plan` to the fixed point."""
        table = self.table
        has_regret = np.zeros(table.num_players, bool)
        _fixed_point(table.places, table.descriptions, has_regret, self.state)

    def observe_utility(
        self, utility: np.ndarray, met: np.ndarray, rules: tuple[Rule, Rule]
    ) -> None:
        """Learns from `utility` (sequences,), which is 0 except where `met`."""
        scratch = np.zeros(len(utility))
        _observe(self.table.places, utility, met, *rules, scratch, self.state)


@kernel
def _fixed_point(
    places: np.ndarray, descriptions: np.ndarray, has_regret: np.ndarray, state: State
) -> None:
    """Algorithm 2, from the roots down. `has_regret` (players,) is zeroed scratch."""
    flows, behaviour, plan = state.pairs, state.behaviour, state.plan
    for player in range(len(has_regret)):
        behaviour[player] = plan[player] = 1.0
    for infoset in range(len(places)):
        if state.trigger_regrets[infoset] > 0:
            has_regret[descriptions[infoset]["player"]] = True
    for infoset in range(len(places)):
        place = places[infoset]
        size, first = place["num_actions"], place["first_sequence"]
        reach = plan[place["parent_sequence"]]
        weight = max(state.trigger_regrets[infoset], 0.0)
        if not has_regret[descriptions[infoset]["player"]]:
            weight = 1.0
        for action in range(size):
            behaviour[first + action] = 0.0
        total = 0.0
        for level in range(place["depth"] + 1 if reach > 0.0 else 0):
            flow = weight * reach  # From its own trigger, or else from one above.
            if level < place["depth"]:
                flow = flows[infoset_table.parent_pair(places, place, level)]
            total += flow
            pair = infoset_table.first_pair(place, level)
            for action in range(size):
                flows[pair + action] = flow * state.choices[pair + action]
                behaviour[first + action] += flows[pair + action]
        # Where nothing flows, any play is a fixed point. Uniform play would be noise.
        own = infoset_table.first_pair(place, place["depth"])
        for action in range(size):
            share = state.choices[own + action]
            if total > _TINY:
                share = behaviour[first + action] / total
            behaviour[first + action], plan[first + action] = share, reach * share


@kernel
def _observe(
    places: np.ndarray,
    utility: np.ndarray,
    met: np.ndarray,
    rule: Rule,
    trigger_rule: Rule,
    obeying: np.ndarray,
    state: State,
) -> None:
    """Algorithm 1's ObserveUtility, from the leaves up, on the infosets that were met.

    `obeying` (sequences,) is zeroed scratch, for what x earns below each sequence.
    """
    _clear_values(places, met, state)
    for infoset in range(len(places) - 1, -1, -1):
        place = places[infoset]
        if not _is_met(place, met):
            continue
        state.visited[infoset], earned = True, 0.0
        first = place["first_sequence"]
        for sequence in range(first, first + place["num_actions"]):
            earned += obeying[sequence] + state.plan[sequence] * utility[sequence]
        obeying[place["parent_sequence"]] += earned
        trigger = place
        for level in range(place["depth"], -1, -1):
            firing = state.plan[trigger["parent_sequence"]]  # How likely it is reached.
            value = _cfr_step(place, level, firing, utility, rule, state)
            if level == place["depth"]:
                latest = add(firing * value, -earned)  # A tie gives exactly 0.
                regret, _ = match(state.trigger_regrets[infoset], latest, trigger_rule)
                state.trigger_regrets[infoset] = regret
            else:
                state.pairs[parent_pair(places, place, level)] += value
            if trigger["parent"] != ABSENT:
                trigger = places[trigger["parent"]]


@kernel
def _is_met(place: np.void, met: np.ndarray) -> bool:
    for action in range(place["num_actions"]):
        if met[place["first_sequence"] + action]:
            return True
    return False


@kernel
def _clear_values(places: np.ndarray, met: np.ndarray, state: State) -> None:
    for place in places:
        if _is_met(place, met):
            size = (place["depth"] + 1) * place["num_actions"]
            for pair in range(place["first_pair"], place["first_pair"] + size):
                state.pairs[pair] = 0.0


@kernel
def _cfr_step(
    place: np.void,
    level: int,
    firing: float,
    utility: np.ndarray,
    rule: Rule,
    state: State,
) -> float:
    """Updates one trigger's continuation at one infoset. Returns what it earned."""
    size, values = place["num_actions"], state.pairs
    first, expected, total = infoset_table.first_pair(place, level), 0.0, 0.0
    for action in range(size):
        values[first + action] += utility[place["first_sequence"] + action]
        expected += state.choices[first + action] * values[first + action]
    for pair in range(first, first + size):
        latest = firing * add(values[pair], -expected)
        state.regrets[pair], score = match(state.regrets[pair], latest, rule)
        state.choices[pair] = score
        total += score
    for pair in range(first, first + size):
        state.choices[pair] = state.choices[pair] / total if total > 0 else 1.0 / size
    return expected
