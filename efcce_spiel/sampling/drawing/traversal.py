"""External sampling, for many traversals at once, on the cache of nodes.

A traversal is for one player. Chance and the others are sampled, and the player's own
actions are all tried, as far as the *width* allows: the number of leaves that the
traversal may reach. A *visit* is the stretch from one own action that is tried to the
next own choice, or to a leaf. A visit that needs a node which is not cached waits
until all have gone as far as they can.

Random numbers are a function of the traversal, the mover and their number of moves. So
the order of the work doesn't matter, and a player's actions meet the same luck.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from efcce_spiel.adapter.nodes import MAX_DEPTH, blaming_openspiel, endless
from efcce_spiel.games import CHANCE, TERMINAL
from efcce_spiel.sampling.drawing.cache import NodeCache
from efcce_spiel.sampling.drawing.nodes import CachedTree
from efcce_spiel.sequence_form.hashing import scramble
from efcce_spiel.sequence_form.infoset_table import ABSENT
from efcce_spiel.support.arrays import grown
from efcce_spiel.support.jit import kernel

_EXPLORATION = 0.5  # The share of uniform play, where own actions are sampled.
_HEAVIEST = 1e80  # Beyond this importance, a player just follows their policy.
# Steps that spread the traversals' numbers evenly, in any few dimensions at once.
_PRIMES = [n for n in range(2, 1622) if all(n % k for k in range(2, int(n**0.5) + 1))]
_STRIDES = (np.sqrt(_PRIMES[:251]) % 1 * 2.0**53).astype(np.uint64) << np.uint64(11)

VISIT = np.dtype(
    [
        ("node", np.int32),
        ("branch", np.int32),  # The action index to take next, or `ABSENT`.
        ("parent", np.int32),  # The visit that tried this action, or `ABSENT`.
        ("action", np.int32),  # Its index there.
        ("infoset", np.int32),  # Where it tries actions, or stops trying; or `ABSENT`.
        ("ending", np.int32),  # `ENDS`, `TRIES` or `FOLLOWS`.
        ("player", np.int32),
        ("traversal", np.int32),  # Which random numbers it gets.
        ("component", np.int32),  # The row of the behaviours that others play.
        ("own_component", np.int32),  # The row that the player plays.
        # The next four, and the reach, are for estimates alone.
        ("spare_component", np.int32),  # The row after deviating, or `ABSENT`.
        ("decisions", np.int32),  # How many the player made by the policy.
        ("covered", np.int32),  # How many of those had an entry.
        ("unsure", np.int32),  # How many of those were `UNSURE`.
        ("width", np.float64),
        ("importance", np.float64),  # Makes up for own actions that were sampled.
        ("probability", np.float64),  # The policy's probability of `action`.
        ("reach", np.float64),  # The product of those probabilities, from the root.
        ("payoff", np.float64),
    ]
)
# A visit ends at a leaf, or tries actions at its infoset, or follows the policy from
# there to a leaf.
ENDS, TRIES, FOLLOWS = range(3)

# These replace an infoset's first probability, and mean uniform play. The policy has no
# entry there (`MISSING`), or it plays uniformly and may have none (`UNSURE`).
MISSING, UNSURE = -1.0, -2.0

COUNTS = np.dtype(
    [(name, np.int64) for name in ("visits", "waiting", "steps", "narrowings")]
)


class Rules(NamedTuple):
    """How to traverse.

    Attributes:
      behaviours: (components, sequences) float32, by `starts`. See also `MISSING`.
      learning: If so, traversals are spread evenly, and where a known infoset has too
        many actions for the width, they are sampled with importance weights. If not,
        all are independent, and the player follows the policy there.
      tries_new: Whether actions are also tried at infosets that are not known.
      deviation: (infosets,) An action index to play, or `ABSENT`. It is read only
        by visits that have a spare component, since a deviator hears no more advice.
    """

    behaviours: np.ndarray
    seed: int
    learning: bool
    tries_new: bool
    deviation: np.ndarray


class Traversed(NamedTuple):
    """The visits, parents first; the moves made; and how often the width ran out."""

    visits: np.ndarray
    steps: int
    narrowings: int


def first_visits(
    roots: np.ndarray, players: np.ndarray, traversals: np.ndarray, width: float
) -> np.ndarray:
    """Returns a visit at the root for each entry of the (traversals,) arrays."""
    visits = np.zeros(len(roots), VISIT)
    visits["node"], visits["player"], visits["traversal"] = roots, players, traversals
    visits["branch"] = visits["parent"] = visits["infoset"] = ABSENT
    visits["spare_component"] = ABSENT
    visits["width"], visits["importance"], visits["reach"] = width, 1.0, 1.0
    return visits


class Traverser:
    """Runs traversals, in buffers that it keeps."""

    def __init__(self, cache: NodeCache) -> None:
        self.cache = cache
        self._visits, self._waiting = np.zeros(0, VISIT), np.zeros(0, np.int32)

    def run(
        self, first: np.ndarray, rules: Callable[[], Rules], most: float
    ) -> Traversed | None:
        """Traverses from the `first` visits. Returns None after `most` steps.

        The visits are valid until the next call. `rules` is asked again whenever the
        cache has grown.
        """
        self._visits = grown(self._visits, 2 * len(first))
        self._visits[: len(first)] = first
        counts = np.array([(len(first), 0, 0, 0)], COUNTS)
        resumed, next_resumed, next_new = np.zeros(0, np.int32), 0, 0
        round_, most = 0, most + len(first)
        while True:
            self._waiting = grown(self._waiting, len(self._visits))
            work = self._visits, self._waiting, counts, resumed, next_resumed, next_new
            done = _advance_all(self.cache.tree, rules(), *work, most)
            next_resumed, next_new, lacking = done
            num_visits, num_waiting, steps, narrowings = counts[0].item()
            if max(steps, num_visits) > most:
                return None
            if lacking:
                self._visits = grown(self._visits, len(self._visits) + lacking)
                continue
            if num_waiting == 0:
                break
            if round_ > MAX_DEPTH:
                raise endless()
            resumed, counts["waiting"] = self._waiting[:num_waiting].copy(), 0
            round_, next_resumed = round_ + 1, 0
            with blaming_openspiel(self.cache.keyed.game):
                visits = self._visits
                self.cache.expand(visits["node"][resumed], visits["branch"][resumed])
        return Traversed(self._visits[:num_visits], steps, narrowings)


@kernel
def _advance_all(
    tree: CachedTree,
    rules: Rules,
    visits: np.ndarray,
    waiting: np.ndarray,
    all_counts: np.ndarray,
    resumed: np.ndarray,
    next_resumed: int,
    next_new: int,
    most: float,
) -> tuple[int, int, int]:
    """Advances the `resumed` visits and then the new ones, each as far as it can go.

    Returns the next of each kind, and how many places `visits` lacks, if any.
    """
    counts = all_counts[0]
    while next_new < counts["visits"] or next_resumed < len(resumed):
        is_resumed = next_resumed < len(resumed)
        index = resumed[next_resumed] if is_resumed else next_new
        visit = visits[index]
        if _descend(tree, rules, visit, counts):
            num_actions = tree.nodes[visit["node"]]["num_actions"]
            if counts["visits"] + num_actions > len(visits):
                return next_resumed, next_new, num_actions
            _try_actions(tree, rules, visits, index, counts)
        elif visit["branch"] != ABSENT:
            waiting[counts["waiting"]] = index
            counts["waiting"] += 1
        next_resumed, next_new = next_resumed + is_resumed, next_new + (not is_resumed)
        if counts["steps"] > most:
            break
    return next_resumed, next_new, 0


@kernel
def _descend(tree: CachedTree, rules: Rules, visit: np.void, counts: np.void) -> bool:
    """Moves a visit down to a leaf, a missing node, or (True) actions to try."""
    at, branch = visit["node"], visit["branch"]
    while True:
        if branch != ABSENT:
            child = tree.children[tree.nodes[at]["first_child"] + branch]
            if child == ABSENT:
                visit["node"], visit["branch"] = at, branch
                return False
            at = child
            counts["steps"] += 1
        node = tree.nodes[at]
        is_own = node["player"] == visit["player"]
        if node["player"] == TERMINAL:
            visit["payoff"] = tree.payoffs[node["infoset"] + visit["player"]]
            visit["node"], visit["branch"] = at, ABSENT
            return False
        if is_own and visit["ending"] != FOLLOWS and _may_try(tree, rules, visit, node):
            visit["node"], visit["branch"] = at, ABSENT
            return True
        draw = _uniform(rules.seed, rules.learning, visit["traversal"], node)
        if node["player"] == CHANCE:
            branch = _pick(tree.odds, node["first_move"], node["num_actions"], draw)
        elif is_own:
            branch = _follow(tree, rules, visit, node, draw, counts)
        else:
            branch = _play(tree, rules.behaviours[visit["component"]], node, draw)


@kernel
def _may_try(tree: CachedTree, rules: Rules, visit: np.void, node: np.void) -> bool:
    if rules.learning and tree.starts[node["infoset"]] != ABSENT:
        return visit["importance"] < _HEAVIEST
    return rules.tries_new and visit["width"] >= node["num_actions"]


@kernel
def _follow(
    tree: CachedTree,
    rules: Rules,
    visit: np.void,
    node: np.void,
    draw: float,
    counts: np.void,
) -> int:
    """Returns the action of a player who tries no more, but obeys or deviates."""
    infoset = node["infoset"]
    if visit["ending"] != FOLLOWS:
        visit["ending"], visit["infoset"] = FOLLOWS, infoset
        counts["narrowings"] += not rules.learning
    if visit["spare_component"] != ABSENT and rules.deviation[infoset] != ABSENT:
        visit["own_component"] = visit["spare_component"]
        return rules.deviation[infoset]
    behaviour = rules.behaviours[visit["own_component"]]
    visit["decisions"] += 1
    start = tree.starts[infoset]
    visit["covered"] += _has_policy(behaviour, start)
    visit["unsure"] += start != ABSENT and behaviour[start] == UNSURE
    return _play(tree, behaviour, node, draw)


@kernel
def _try_actions(
    tree: CachedTree, rules: Rules, visits: np.ndarray, index: int, counts: np.void
) -> None:
    """Adds a visit for each of the player's actions, or for a sample of them.

    The sample is systematic. The actions lie on a line, each as long as the number of
    hits that it should get on average. Marks at a random offset, 1 apart, hit them.
    """
    visit = visits[index]
    node = tree.nodes[visit["node"]]
    visit["ending"], visit["infoset"] = TRIES, node["infoset"]
    size, start = node["num_actions"], tree.starts[node["infoset"]]
    behaviour = rules.behaviours[visit["own_component"]]
    tries, position = min(visit["width"] // 1, size), 0.0
    if tries < size:  # Only in learning: an estimate tries all actions or none.
        position = _uniform(rules.seed, rules.learning, visit["traversal"], node)
        counts["narrowings"] += 1
    has_policy = _has_policy(behaviour, start)
    for action in range(size):
        probability = behaviour[start + action] if has_policy else 1.0 / size
        hits = expected = 1.0
        if tries < size:
            expected = tries * (_EXPLORATION / size + (1 - _EXPLORATION) * probability)
            hits = (position + expected) // 1 - position // 1
            position += expected
        if hits > 0.0:
            visits[counts["visits"]] = visit
            child = visits[counts["visits"]]
            child["parent"], child["branch"], child["action"] = index, action, action
            child["infoset"], child["ending"] = ABSENT, ENDS
            child["width"], child["probability"] = visit["width"] / tries, probability
            child["importance"] *= hits / expected
            child["reach"] *= probability
            counts["visits"] += 1


@kernel
def _has_policy(behaviour: np.ndarray, start: int) -> bool:
    return start != ABSENT and behaviour[start] >= 0.0


@kernel
def _play(tree: CachedTree, behaviour: np.ndarray, node: np.void, draw: float) -> int:
    start = tree.starts[node["infoset"]]
    if _has_policy(behaviour, start):
        return _pick(behaviour, start, node["num_actions"], draw)
    return int(draw * node["num_actions"])


@kernel
def _pick(odds: np.ndarray, first: int, size: int, draw: float) -> int:
    """Returns the index that `draw` falls on, and never one of probability 0."""
    chosen = 0
    for index in range(size):
        if odds[first + index] > 0.0:
            chosen = index
            draw -= np.float64(odds[first + index])
            if draw < 0.0:
                break
    return chosen


@kernel
def _uniform(seed: int, evenly: bool, traversal: int, node: np.void) -> float:
    """Returns a uniform number in [0, 1), independent of all others on its path.

    Those of different traversals are independent too, unless they are spread `evenly`.
    """
    stream = np.uint64(np.int64(node["own_moves"]) * 1000003 + node["player"] + 1)
    bits = scramble(np.uint64(seed) + stream * np.uint64(0x9E3779B97F4A7C15))
    if evenly:
        bits += np.uint64(traversal) * _STRIDES[stream % np.uint64(251)]
    else:
        bits = scramble(bits + np.uint64(traversal) * np.uint64(0x9E3779B97F4A7C15))
    return np.float64(bits >> np.uint64(11)) * 2.0**-53
