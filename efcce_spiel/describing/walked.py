"""The exact figures of a device on a walked tree."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from efcce_spiel.adapter.trace import trace
from efcce_spiel.describing.known_draws import known_draws
from efcce_spiel.describing.positions import Position
from efcce_spiel.describing.rows import NamedRow, Outcome, StrategyRow
from efcce_spiel.describing.source import ExactSource, Prospects
from efcce_spiel.evaluation.outcomes import OutcomeFunction, values_at_leaves
from efcce_spiel.evaluation.report import Report, denoised, labels_of
from efcce_spiel.evaluation.running import RunningSums
from efcce_spiel.evaluation.sums import Gains, subtree_totals
from efcce_spiel.evaluation.tree_play import TreePlay
from efcce_spiel.games import CHANCE, LEAF, TERMINAL
from efcce_spiel.games.tree_game import TreeGame
from efcce_spiel.sequence_form.triggers import CONCEPTS, identify_pairs, pair_finder
from efcce_spiel.support.errors import shortened
from efcce_spiel.support.text import one_line

_LEAST_REACH = 1e-12  # Dividing by less would magnify a correlation plan's rounding.


class _Probabilities(NamedTuple):
    """How likely things are when all obey.

    Attributes:
      leaves: (leaves,) Play ends there.
      sequences: (sequences,) Play passes through the sequence's last action.
      infosets: (infosets,) Play arrives there. They are in the treeplex's order.
    """

    leaves: np.ndarray
    sequences: np.ndarray
    infosets: np.ndarray


class Walked(ExactSource):
    """Works each figure out when it is first asked for."""

    def __init__(self, distribution: TreePlay, summary: str) -> None:
        self._held, self._model = distribution, distribution.model
        self._tree, self._summary = self._model.tree, summary
        self.name, self.player_names = self._tree.name, self._tree.player_labels

    def root(self) -> Position:
        return _AtNode(self._held, 0, self._held.prior())

    def outcomes(self, count: int) -> list[Outcome]:
        odds = self._probabilities.leaves
        if not (count := min(count, int(np.count_nonzero(odds)))):
            return []
        leaves = np.flatnonzero(odds >= np.partition(odds, -count)[-count])
        leaves = leaves[np.argsort(-odds[leaves], kind="stable")[:count]]
        return [self._outcome(leaf) for leaf in leaves.tolist()]

    def expectation(self, function: OutcomeFunction) -> float:
        odds = self._probabilities.leaves
        return float(odds @ values_at_leaves(self._model, [function], odds > 0)[:, 0])

    @functools.cached_property
    def rows(self) -> list[NamedRow]:
        tree, number, infosets = self._tree, self._infoset_numbers, self._infosets
        reaches = self._probabilities.infosets[number[infosets]]
        gains = self._gains.by_trigger[number[infosets]] / self._sums.total_weight
        played = self._probabilities.sequences[self._model.numbering.sequences].tolist()
        players, all_actions = tree.players.tolist(), tree.actions.tolist()
        first, rows = tree.first_branch.tolist(), []
        for i, reach, gain in np.rec.fromarrays([infosets, reaches, gains]).tolist():
            branches = slice(first[i], first[i + 1])
            actions, names = tuple(all_actions[branches]), tree.action_names[branches]
            pairs = zip(actions, played[branches], strict=True)
            advice = {action: mass / reach for action, mass in pairs} if reach else {}
            row = StrategyRow(players[i], tree.keys[i], reach, advice, gain)
            rows.append(NamedRow(row, actions, tuple(names)))
        return rows

    @functools.cached_property
    def report(self) -> Report:
        return self._sums.report()

    def verdict(self) -> str:
        if (best := (report := denoised(self.report)).best_deviation) is None:
            return (
                "This is an exact EFCCE: beyond rounding, no player gains by leaving."
            )
        (action, *_), own = best.continuation.values(), labels_of(self.report).actions
        (move,) = self.naming.of(best.player, [action], own[:1])
        key, move = (one_line(shortened(text)) for text in (best.infoset, move))
        return (
            f"No player gains more than {best.gain:.4g} by leaving at one infoset. "
            "That gap is weighted by the chance of getting there, so a player who is "
            "there can gain far more. The distance, which adds up all players' gains, "
            f"is {report.efcce_dist:.4g}. {one_line(self.player_names[best.player])} "
            f'gains the gap at "{key}", by playing "{move}" and their best after that.'
        )

    def known_draws(self, row: int) -> list[str]:
        if not self.naming.outcomes:
            return []
        tree, found = self._tree, []
        for index, branch in enumerate(self._draws[:, self._infosets[row]].tolist()):
            if branch >= 0:
                own = [int(tree.actions[branch])], [tree.action_names[branch]]
                found.append(f"draw {index + 1}: {self.naming.of(CHANCE, *own)[0]}")
        return found

    @functools.cached_property
    def _draws(self) -> np.ndarray:
        return known_draws(self._tree)

    @functools.cached_property
    def _infosets(self) -> np.ndarray:
        """The tree's number for each row."""
        tree = self._tree
        return tree.decisions[np.argsort(tree.players[tree.decisions], kind="stable")]

    def prospects(self, position: Position) -> Prospects | None:
        trigger = self._number_of(position)
        if (reach := self._probabilities.infosets[trigger]) < _LEAST_REACH:
            return None
        leaving = self._continuations(position, position)
        weight = reach * self._sums.total_weight
        obeying = self._obeying[self._model.num_sequences + trigger]
        noise = self.noise[position.player] / float(reach)
        return Prospects(float(obeying / weight), (leaving / weight).tolist(), noise)

    def best_move(self, left_at: Position, position: Position) -> int | None:
        return int(self._continuations(left_at, position).argmax())

    def grid(self) -> list[list[Outcome]] | None:
        tree = self._tree
        if sorted(tree.players.tolist()) != [0, 1] or tree.num_players != 2:
            return None
        shape = np.diff(tree.first_branch)
        if len(tree.nodes) != 1 + shape[0] + shape.prod() or shape.prod() > 2500:
            return None
        leaves = np.arange(shape.prod()).reshape(shape)
        leaves = leaves.T if tree.players[0] == 1 else leaves
        return [[self._outcome(leaf) for leaf in row] for row in leaves.tolist()]

    def _outcome(self, leaf: int) -> Outcome:
        tree = self._tree
        branches = [branch for branch, _ in tree.path(int(tree.leaves[leaf]))]
        return Outcome(
            float(self._probabilities.leaves[leaf]),
            tuple(tree.actions[branches].tolist()),
            tuple(tree.action_names[branch] for branch in branches),
            tuple(tree.payoffs[leaf].tolist()),
        )

    @functools.cached_property
    def _probabilities(self) -> _Probabilities:
        """A sequence is as likely as the leaves below it are together."""
        model, leaves = self._model, self._held.leaf_odds()
        last = model.leaf_sequences(trace(self._tree))
        ending = sum(np.bincount(own, leaves, model.num_sequences) for own in last.T)
        totals = subtree_totals(model, np.asarray(ending))
        return _Probabilities(leaves, *np.split(totals, [model.num_sequences]))

    @functools.cached_property
    def _sums(self) -> RunningSums:
        return self._held.sums(CONCEPTS)

    @functools.cached_property
    def _gains(self) -> Gains:
        return self._sums.gains("efcce")

    @functools.cached_property
    def _obeying(self) -> np.ndarray:
        return subtree_totals(self._model, self._sums.sums["efcce"].obeying)

    @functools.cached_property
    def _infoset_numbers(self) -> np.ndarray:
        """The treeplex's number for each of the tree's infosets, and its trigger's."""
        numbers = np.full(len(self._tree.players), -1)
        numbers[self._model.numbering.infosets] = np.arange(self._model.num_infosets)
        return numbers

    def _number_of(self, position: Position) -> int:
        assert isinstance(position, _AtNode)
        return int(self._infoset_numbers[position.infoset])

    @functools.cached_property
    def _find_pairs(self) -> Callable[[Any, Any], np.ndarray]:
        model = self._model
        return pair_finder(*identify_pairs(model.treeplex, model.forest("efcce")))

    def _continuations(self, left_at: Position, position: Position) -> np.ndarray:
        """Returns the most that each action earns, for a player who left there."""
        assert isinstance(position, _AtNode)
        sequences = self._model.sequences_at(position.infoset)
        return self._gains.values[self._find_pairs(self._number_of(left_at), sequences)]


class _AtNode(Position):
    def __init__(
        self, held: TreePlay, node: int, known: np.ndarray, after: Any = None
    ) -> None:
        """`after` is the parent, and the action that leads here from it."""
        self._held, self._node, self.known, self._after = held, node, known, after
        self._tree = tree = held.model.tree
        self.infoset, self.player, self.actions = int(tree.nodes[node]), TERMINAL, ()
        if self.infoset != LEAF:
            self._branches = tree.branches(self.infoset)
            self.player = int(tree.players[self.infoset])
            self.actions = tuple(tree.actions[self._branches].tolist())

    @functools.cached_property
    def state(self) -> Any:
        if self._after is None:
            game = self._held.model.game
            return None if isinstance(game, TreeGame) else game.new_initial_state()
        parent, action = self._after
        return parent.state and parent.state.child(action)

    @property
    def key(self) -> str:
        return self._tree.keys[self.infoset]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self._tree.action_names[self._branches])

    def payoffs_after(self, index: int) -> list[float] | None:
        child = self._children[index]
        return self._tree.payoffs_at(child) if self._tree.nodes[child] == LEAF else None

    def _child(self, index: int, known: np.ndarray) -> Position:
        return _AtNode(
            self._held, self._children[index], known, (self, self.actions[index])
        )

    def _moves(self) -> tuple[np.ndarray, Any]:
        if self.player == CHANCE:
            return self._tree.probabilities[self._branches], None
        return self._held.posteriors(self.known, self.infoset)

    @functools.cached_property
    def _children(self) -> list[int]:
        return [child for _, child in self._tree.children(self._node)]
