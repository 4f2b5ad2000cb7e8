"""The nodes of an .efg file, which come in depth-first order."""

import dataclasses
import decimal
import math
import operator
from array import array
from collections.abc import Sequence

import numpy as np

from efcce_spiel.games.gambit import common
from efcce_spiel.games.gambit.common import Header, check_table_size, infoset_key
from efcce_spiel.games.gambit.tokens import Tokens
from efcce_spiel.games.tree import CHANCE, LEAF, GameTree
from efcce_spiel.support.errors import quoted

_SAME_PROBABILITY = 1e-12
_FLOAT_ERROR = 1e-12
_MAX_ROUNDING_ERROR = 0.01


def read_efg(tokens: Tokens, header: Header) -> GameTree:
    """Takes all that follows the header, and returns the game."""
    tokens.optional_label()  # The comment.
    num_players = len(header.player_names)
    infosets = _Infosets(tokens, num_players)
    nodes, payoffs = _read_nodes(tokens, infosets, num_players)
    tokens.finish("the tree's last node")
    first_branch = np.array(infosets.first_branch, np.int64)
    starts = np.repeat(first_branch[:-1], np.diff(first_branch))
    return GameTree(
        name=header.title,
        player_names=header.player_names,
        nodes=nodes,
        payoffs=payoffs,
        players=np.array(infosets.players, np.int32),
        keys=infosets.keys,
        first_branch=first_branch,
        actions=np.arange(len(starts), dtype=np.int64) - starts,
        probabilities=np.array(infosets.probabilities, np.float64),
        action_names=infosets.action_names,
    )


@dataclasses.dataclass(slots=True)
class _Ancestor:
    """A node with children still to be read."""

    children_left: int
    payoffs: Sequence[float]  # The sum of the outcomes from the root to here.


def _read_nodes(
    tokens: Tokens, infosets: "_Infosets", num_players: int
) -> tuple[np.ndarray, np.ndarray]:
    """Takes one whole tree, and returns `GameTree.nodes` and `GameTree.payoffs`."""
    outcomes = _Outcomes(tokens, num_players)
    nodes, leaf_payoffs = array("i"), array("d")
    ancestors = [_Ancestor(1, array("d", [0.0] * num_players))]
    while ancestors:
        parent = ancestors[-1]
        parent.children_left -= 1
        if not parent.children_left:
            ancestors.pop()
        start = tokens.position
        kind = tokens.word(("p", "c", "t"), "a node ('p', 'c' or 't')")
        tokens.label("the node's name")
        infoset = LEAF if kind == "t" else infosets.read(by_chance=kind == "c")
        payoffs = outcomes.read_and_add(parent.payoffs)
        nodes.append(infoset)
        if infoset == LEAF:
            leaf_payoffs.extend(payoffs)
        else:
            ancestors.append(_Ancestor(infosets.num_branches(infoset), payoffs))
        # Every ancestor has a leaf still to come.
        size = len(leaf_payoffs) + len(ancestors) * num_players
        check_table_size(tokens, size, start)
    table = np.array(leaf_payoffs, np.float64).reshape(-1, num_players)
    return np.array(nodes, np.int32), table


class _Infosets:
    """The infosets met so far. The public attributes are those of `GameTree`."""

    def __init__(self, tokens: Tokens, num_players: int) -> None:
        self.players = array("i")
        self.keys: list[str] = []
        self.first_branch = array("q", [0])
        self.probabilities = array("d")
        self.action_names: list[str] = []
        self._tokens = tokens
        self._num_players = num_players
        self._by_number: dict[tuple[int, int], int] = {}
        self._positions = array("q")

    def num_branches(self, infoset: int) -> int:
        return self.first_branch[infoset + 1] - self.first_branch[infoset]

    def read(self, by_chance: bool) -> int:
        """Takes a node's player and infoset, and returns the infoset's index."""
        tokens = self._tokens
        player = CHANCE if by_chance else self._read_player()
        start = tokens.position
        number = tokens.whole_number("an infoset number")
        label = tokens.optional_label()
        infoset = self._by_number.get((player, number))
        if infoset is None:
            if tokens.next != "{":
                raise tokens.unexpected(f"'{{' and the actions of new infoset {number}")
            infoset = self._by_number[player, number] = len(self.keys)
            key = "" if by_chance else infoset_key(player + 1, number, label)
            self._add(player, key, start)
        elif tokens.next == "{":
            self._check_repeat(infoset, start)
        return infoset

    def _read_player(self) -> int:
        start = self._tokens.position
        number = self._tokens.whole_number("a player number")
        if not 1 <= number <= self._num_players:
            expected = f"a player number from 1 to {self._num_players}"
            raise self._tokens.error(expected, str(number), start)
        return number - 1

    def _read_moves(self, player: int) -> tuple[list[str], list[float]]:
        tokens = self._tokens
        if player == CHANCE:
            return read_chance_moves(tokens)
        start = tokens.position
        names = [tokens.label("an action") for _ in tokens.items("the actions")]
        if not names:
            raise tokens.error("at least one action", "none", start)
        return names, [1.0] * len(names)

    def _add(self, player: int, key: str, position: int) -> None:
        names, probabilities = self._read_moves(player)
        self.players.append(player)
        self.keys.append(key)
        self.action_names.extend(names)
        self.probabilities.extend(probabilities)
        self.first_branch.append(len(self.action_names))
        self._positions.append(position)

    def _check_repeat(self, infoset: int, position: int) -> None:
        """Takes a known infoset's moves, and refuses any that differ from before."""
        names, probabilities = self._read_moves(self.players[infoset])
        branches = slice(self.first_branch[infoset], self.first_branch[infoset + 1])
        first: Sequence[object]
        again: Sequence[object]
        if names != self.action_names[branches]:
            what, first, again = "actions", self.action_names[branches], names
        elif math.dist(probabilities, self.probabilities[branches]) > _SAME_PROBABILITY:
            what, first = "probabilities", self.probabilities[branches]
            again = probabilities
        else:
            return
        line = self._tokens.line(self._positions[infoset])
        raise self._tokens.error(
            f"the {what} that this infoset has on line {line}, {_listed(first)}",
            _listed(again),
            position,
        )


class _Outcomes:
    """The outcomes met so far."""

    def __init__(self, tokens: Tokens, num_players: int) -> None:
        self._tokens = tokens
        self._num_players = num_players
        self._by_number: dict[int, int] = {}
        self._payoffs = array("d")
        self._positions = array("q")

    def read_and_add(self, earlier: Sequence[float]) -> Sequence[float]:
        """Takes a node's outcome, and returns its payoffs added to `earlier`."""
        tokens = self._tokens
        start = tokens.position
        number = tokens.whole_number("an outcome number")
        tokens.optional_label()
        if tokens.next == "{":
            self._read_payoffs(number, start)
        if number == 0:
            return earlier
        if number not in self._by_number:
            raise tokens.error(f"the payoffs of new outcome {number}", "none", start)
        total = array("d", map(operator.add, earlier, self._payoffs_of(number)))
        if any(map(math.isinf, total)):
            expected = "payoffs whose sum along the path fits a 64-bit float"
            raise tokens.error(expected, "larger ones", start)
        return total

    def _payoffs_of(self, number: int) -> Sequence[float]:
        first = self._by_number[number] * self._num_players
        return self._payoffs[first : first + self._num_players]

    def _read_payoffs(self, number: int, position: int) -> None:
        """Takes an outcome's payoffs, and refuses any that differ from before."""
        tokens = self._tokens
        payoffs = [tokens.number("a payoff") for _ in tokens.items("the payoffs")]
        common.check_payoff_count(tokens, len(payoffs), self._num_players, position)
        if number == 0:
            if any(payoffs):
                expected = "an outcome number above 0, as 0 means no payoffs"
                raise tokens.error(expected, f"0 with {_listed(payoffs)}", position)
        elif number not in self._by_number:
            self._by_number[number] = len(self._positions)
            self._payoffs.extend(payoffs)
            self._positions.append(position)
        elif payoffs != list(self._payoffs_of(number)):
            line = tokens.line(self._positions[self._by_number[number]])
            first = _listed(self._payoffs_of(number))
            expected = f"the payoffs that outcome {number} has on line {line}, {first}"
            raise tokens.error(expected, _listed(payoffs), position)


def _listed(items: Sequence[object], limit: int = 8) -> str:
    """Returns the first few labels or numbers of a list, for a message."""
    shown = [quoted(x, 40) if isinstance(x, str) else str(x) for x in items[:limit]]
    if len(items) > limit:
        shown.append(f"and {len(items) - limit} more")
    return "{" + ", ".join(shown) + "}"


def read_chance_moves(tokens: Tokens) -> tuple[list[str], list[float]]:
    """Takes a list of labels and probabilities; returns these scaled to sum to 1."""
    start = tokens.position
    names, written, probabilities = [], [], []
    for _ in tokens.items("the chance moves"):
        names.append(tokens.label("a chance move's label"))
        written.append(tokens.next)
        probabilities.append(_read_probability(tokens))
    total = math.fsum(probabilities)
    error = abs(total - 1)
    if error > _FLOAT_ERROR and not _is_rounding(error, written):
        raise tokens.error(
            "probabilities that sum to 1 (fractions such as 1/3 are exact)",
            f"a sum of {total:.15g}",
            start,
        )
    return names, [probability / total for probability in probabilities]


def _read_probability(tokens: Tokens) -> float:
    position = tokens.position
    probability = tokens.number("a probability")
    if not 0 <= probability <= 1 + _FLOAT_ERROR:
        raise tokens.error("a probability from 0 to 1", repr(probability), position)
    return probability + 0.0  # Adding 0 turns -0.0 into 0.0.


def _is_rounding(error: float, written: list[str]) -> bool:
    """Returns whether rounding these numbers can have moved their sum by `error`.

    Integers and fractions are exact. Each decimal is off by less than half a unit in
    the last place. Writers drop trailing zeros, so that place is taken from the
    decimal with the most digits: next to 0.499, 0.5 stands for 0.500.
    """
    numbers = [decimal.Decimal(text).as_tuple() for text in written if "/" not in text]
    rounded = [(len(n.digits), int(n.exponent)) for n in numbers if int(n.exponent) < 0]
    if not rounded or error > _MAX_ROUNDING_ERROR + _FLOAT_ERROR:
        return False
    _, last_place = max(rounded)
    # The margin keeps float noise from deciding an error that equals the bound.
    return error < (len(rounded) / 2 - 0.01) * 10.0**last_place
