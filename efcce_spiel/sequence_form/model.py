"""All that we know of a game: the private core of a `SequenceForm`."""

import contextlib
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyspiel

from efcce_spiel.adapter import states
from efcce_spiel.adapter.handle import GameHandle
from efcce_spiel.adapter.replay import plays_like
from efcce_spiel.adapter.trace import Trace, trace
from efcce_spiel.games.loading import load_named
from efcce_spiel.games.tree import GameTree
from efcce_spiel.games.tree_file import read_tree, tree_members
from efcce_spiel.games.tree_game import TreeGame
from efcce_spiel.sequence_form import passes, payoffs
from efcce_spiel.sequence_form.payoffs import Precision, expected_utilities
from efcce_spiel.sequence_form.treeplex import (
    MAX_WIDTH,
    build_treeplex,
    infosets_of_sequences,
    to_sequences,
)
from efcce_spiel.sequence_form.triggers import (
    Forest,
    build_forest,
    identify_pairs,
    pair_finder,
)
from efcce_spiel.support.errors import GameError

ROUNDING = 1e-15  # What an evaluation may take for 0, relative to its terms.
NOISE = 1e-13  # What is printed as 0, relative to the size of a player's payoffs.
_MEASURING = Precision(ROUNDING, compensated=False)
_MOST_SAMPLED_STATES = 4000  # Finding and asking them takes a fraction of a second.


class Model:
    """A game's tree, and the arrays that kernels work on. It never changes.

    Attributes:
      tree: The nodes and their labels.
      treeplex: The players' infosets and sequences.
      numbering: How the two relate.
      table: The leaves.
    """

    def __init__(
        self,
        tree: GameTree,
        game: pyspiel.Game | None = None,
        game_string: str | None = None,
    ) -> None:
        """Takes the turn-based game if it is at hand, or else its string, if any."""
        self.tree = tree
        self._handle = None if game is None else GameHandle.of_tree(game, tree)
        if game is None:
            self.game_string = game_string
        self._forests: dict[str, Forest] = {}
        traced = trace(tree)
        self.treeplex, self.numbering = build_treeplex(tree, traced.parents)
        self.num_players = tree.num_players
        self.num_sequences = int(self.treeplex.first_sequence[-1])
        self.num_infosets = len(self.treeplex.parents)
        self.empty_sequences = self.treeplex.first_sequence[:-1]
        leaves = self.leaf_sequences(traced), traced.leaf_chance, tree.payoffs
        self.table = payoffs.build_payoff_table(*leaves, self.num_sequences)

    @property
    def handle(self) -> GameHandle:
        """For a saved game, OpenSpiel's if it has it, and else a stand-in."""
        if self._handle is None:
            self._handle = self.rebuilt() or GameHandle.of_tree(
                TreeGame(self.tree), self.tree
            )
        return self._handle

    @property
    def game(self) -> pyspiel.Game:
        """The turn-based game."""
        return self.handle.game

    def rebuilt(self) -> GameHandle | None:
        """Returns a new game from `game_string`, if it plays as the tree does."""
        if self.game_string is not None:
            with contextlib.suppress(GameError, pyspiel.SpielError):
                handle = GameHandle.of_tree(load_named(self.game_string), self.tree)
                if plays_like(handle, self.tree):
                    return handle
        return None

    def is_made_from(self, game: pyspiel.Game) -> bool:
        """Says whether this very object is our game, and one that nobody can change.

        A Python game may read anything, so only another walk shows that it is the same.
        """
        if self._handle is None or game is not self._handle.game:
            return False
        return self._handle.is_native or isinstance(game, TreeGame)

    @functools.cached_property
    def game_string(self) -> str | None:
        """A string from which OpenSpiel rebuilds the game, if there is one."""
        return self.handle.string

    @functools.cached_property
    def states(self) -> list[pyspiel.State]:
        """One state for each of `tree.decisions`."""
        nodes = self.tree.first_nodes[self.tree.decisions].tolist()
        return states.states_at(self.game, self.tree, nodes)

    @functools.cached_property
    def further_states(self) -> list[tuple[int, pyspiel.State]]:
        """(infoset, state) pairs, at which a policy must answer as at `states`.

        They are each infoset's last, and a sample of the rest: all, in a small game.
        """
        tree, nodes = self.tree, self.tree.decision_nodes()
        last = np.zeros(len(tree.players), int)
        last[tree.nodes[nodes]] = nodes
        rest = nodes[tree.first_nodes[tree.nodes[nodes]] != nodes]
        if len(rest) > _MOST_SAMPLED_STATES:
            rest = np.random.default_rng(0).choice(rest, _MOST_SAMPLED_STATES)
        nodes = np.union1d(last[tree.decisions], rest)
        found = states.states_at(self.game, tree, nodes.tolist())
        return list(zip(tree.nodes[nodes].tolist(), found, strict=True))

    @functools.cached_property
    def player_branches(self) -> tuple[np.ndarray, np.ndarray]:
        """The branches that aren't chance's, and the index in `decisions` of each."""
        tree = self.tree
        index = np.full(len(tree.players), -1)
        index[tree.decisions] = np.arange(len(tree.decisions))
        owners = np.repeat(index, np.diff(tree.first_branch))
        branches = np.flatnonzero(owners >= 0)
        return branches, owners[branches]

    @functools.cached_property
    def least_noise(self) -> np.ndarray:
        """(players,) Payoffs and gains up to this size are rounding noise.

        It goes by each player's smallest payoff, so that one huge penalty hides
        nothing. It is less if all their payoffs hang on a rare move of chance.
        """
        sizes, table = np.abs(self.tree.payoffs), self.table
        smallest = sizes.min(axis=0, where=sizes > 0, initial=np.inf)
        ends = table.first_entry[table.first_group[1:-1]].astype(np.int64)
        totals = [part.sum() for part in np.split(np.abs(table.payoffs), ends)]
        return NOISE * np.minimum(smallest, totals)

    def forest(self, concept: str) -> Forest:
        if concept not in self._forests:
            forest = build_forest(self.treeplex, self.numbering, concept)
            self._forests[concept] = forest
        return self._forests[concept]

    @functools.cached_property
    def blind_pairs(self) -> np.ndarray:
        """For each pair of EFCE's forest, the pair of EFCCE's that it is a part of."""
        find_pairs = pair_finder(*identify_pairs(self.treeplex, self.forest("efcce")))
        triggers, played = identify_pairs(self.treeplex, efce := self.forest("efce"))
        infosets = infosets_of_sequences(self.treeplex)[efce.triggers.sequences]
        return find_pairs(infosets[triggers], played).astype(np.int32)

    def sequences_at(self, infoset: int) -> np.ndarray:
        """Returns the sequences that end at one of the tree's infosets."""
        return self.numbering.sequences[self.tree.branches(infoset)]

    def leaf_sequences(self, traced: Trace) -> np.ndarray:
        """Returns (leaves, players), each player's sequence at each leaf."""
        sequences = self.numbering.sequences
        return to_sequences(traced.leaf_sequences, sequences, self.empty_sequences)

    def natural_order(self, player: int) -> np.ndarray:
        """Returns a player's sequences in the order that users see."""
        start, stop = self.treeplex.first_sequence[player : player + 2]
        return self.numbering.natural_order[start:stop]

    def plan(self, behaviour: np.ndarray) -> np.ndarray:
        """Returns the plan of a behaviour, or of each row of a matrix of them."""
        behaviours = np.atleast_2d(behaviour)
        plans = np.empty(behaviours.shape)
        passes.to_plans(self.treeplex, behaviours, plans, np.empty(MAX_WIDTH))
        return plans.reshape(behaviour.shape)

    def behaviour(self, scores: np.ndarray) -> np.ndarray:
        """Returns play in proportion to `scores`, and uniform where they are all 0."""
        behaviour = scores.copy()
        passes.to_behaviour(self.treeplex, behaviour, np.empty(MAX_WIDTH))
        return behaviour

    def sample(self, behaviour: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Returns a behaviour with one action drawn at each infoset."""
        # Draws go by the tree's order, so that a seed outlives changes of layout.
        draws = rng.random(len(self.tree.players))[self.numbering.infosets]
        pure = np.empty(self.num_sequences)
        passes.sample_behaviour(self.treeplex, behaviour, draws, pure)
        return pure

    def utility(
        self, plan: np.ndarray, precision: Precision = _MEASURING
    ) -> np.ndarray:
        """Returns each player's utility vector against the others, for each plan."""
        plans, scratch = np.atleast_2d(plan), np.empty((2, 2 * self.num_sequences))
        result = np.empty(plans.shape)
        expected_utilities(self.treeplex, self.table, plans, precision, scratch, result)
        return result.reshape(plan.shape)

    def members(self) -> dict[str, Any]:
        """Returns what a file must hold for `from_members`."""
        return {"game": self.game_string, **tree_members(self.tree)}

    @classmethod
    def from_members(cls, members: Mapping[str, Any]) -> "Model":
        name = members["game"]
        return cls(read_tree(members), game_string=None if name is None else str(name))

    def __reduce__(self) -> tuple[Any, ...]:
        return Model.from_members, (self.members(),)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Model":
        return self
