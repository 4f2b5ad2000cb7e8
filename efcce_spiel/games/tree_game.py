"""A `pyspiel.Game` that plays a `GameTree`.

It is what a Gambit file loads as, and it stands in for a saved game that OpenSpiel
can't rebuild from its name.
"""

from typing import Any

import numpy as np
import pyspiel

from efcce_spiel.games import CHANCE, TERMINAL, python_game
from efcce_spiel.games.conversion import original_game
from efcce_spiel.games.python_game import PythonState, StringObserver
from efcce_spiel.games.recall import inner_game
from efcce_spiel.games.tree import LEAF, GameTree

_replay = python_game._replay  # Old pickles look for it here.


class TreeGame(pyspiel.Game):
    """A game given by its tree. `player_names` holds the players' labels."""

    def __init__(self, tree: GameTree) -> None:
        totals = tree.payoffs.sum(axis=1)
        constant_sum = bool(np.all(totals == totals[0]))
        by_chance = np.repeat(tree.players == CHANCE, np.diff(tree.first_branch))
        info = pyspiel.GameInfo(
            num_distinct_actions=int(tree.actions[~by_chance].max(initial=0)) + 1,
            max_chance_outcomes=int(tree.actions[by_chance].max(initial=-1)) + 1,
            num_players=tree.num_players,
            min_utility=float(tree.payoffs.min()),
            max_utility=float(tree.payoffs.max()),
            utility_sum=float(totals[0]) if constant_sum else None,
            max_game_length=int(tree.depths().max()),
        )
        super().__init__(_game_type(tree, info), info, {})
        self.tree = tree
        self.player_names = list(tree.player_names)

    def new_initial_state(self) -> "TreeState":
        return TreeState(self)

    def make_py_observer(self, iig_obs_type: Any = None, params: Any = None) -> Any:
        return StringObserver()

    def max_chance_nodes_in_history(self) -> int:
        return self.max_game_length() if self.max_chance_outcomes() else 0

    def __str__(self) -> str:
        return self.tree.name

    def __eq__(self, other: object) -> bool:
        ours = self.tree.fingerprint
        return isinstance(other, TreeGame) and other.tree.fingerprint == ours

    def __hash__(self) -> int:
        return hash(self.tree.fingerprint)

    def __reduce__(self) -> tuple[Any, ...]:
        return TreeGame, (self.tree,)


class TreeState(PythonState):
    """A node of a `TreeGame`."""

    def __init__(self, game: TreeGame) -> None:
        super().__init__(game)
        self.node = 0

    @property
    def _tree(self) -> GameTree:
        # Not an attribute, since OpenSpiel deep-copies those to clone a state.
        return self.get_game().tree

    @property
    def _branches(self) -> slice:
        return self._tree.branches(self._tree.nodes[self.node])

    def is_terminal(self) -> bool:
        return bool(self._tree.nodes[self.node] == LEAF)

    def current_player(self) -> int:
        if self.is_terminal():
            return TERMINAL
        return int(self._tree.players[self._tree.nodes[self.node]])

    def _legal_actions(self, player: int) -> list[int]:
        return self._tree.actions[self._branches].tolist()

    def chance_outcomes(self) -> list[tuple[int, float]]:
        probabilities = self._tree.probabilities[self._branches].tolist()
        return list(zip(self._legal_actions(CHANCE), probabilities, strict=True))

    def _apply_action(self, action: int) -> None:
        self.node = self._tree.follow([action], self.node)

    def _action_to_string(self, player: int, action: int) -> str:
        if not self.is_terminal() and player == self.current_player():
            actions = self._legal_actions(player)
            if action in actions:
                return self._tree.action_names[self._branches][actions.index(action)]
        return str(action)

    def returns(self) -> list[float]:
        if self.is_terminal():
            return self._tree.payoffs_at(self.node)
        return [0.0] * self._tree.num_players

    def view(self, player: int) -> str:
        """Returns the mover's infoset, or the last choice of any other player."""
        tree = self._tree
        if player == self.current_player():
            return tree.keys[tree.nodes[self.node]]
        last, node = f"Player {player} has not moved", 0
        for branch, child in tree.path(self.node):
            if tree.players[tree.nodes[node]] == player:
                last = f"{tree.keys[tree.nodes[node]]}, played {tree.actions[branch]}"
            node = child
        return last

    def __str__(self) -> str:
        tree = self._tree
        moves = (branch for branch, _ in tree.path(self.node))
        return " ".join(f"{tree.actions[m]}:{tree.action_names[m]}" for m in moves)


def player_names_of(game: pyspiel.Game) -> list[str]:
    """Returns a game's `player_names`, if it has a string for each player."""
    names = getattr(original_game(inner_game(game)), "player_names", ())
    listed = list(names) if isinstance(names, list | tuple) else []
    if len(listed) == game.num_players() and all(isinstance(n, str) for n in listed):
        return listed
    return [f"Player {player}" for player in range(game.num_players())]


def _game_type(tree: GameTree, info: pyspiel.GameInfo) -> pyspiel.GameType:
    kinds = pyspiel.GameType
    sums = {None: kinds.Utility.GENERAL_SUM, 0: kinds.Utility.ZERO_SUM}
    chance = "EXPLICIT_STOCHASTIC" if info.max_chance_outcomes else "DETERMINISTIC"
    return python_game.strings_type(
        short_name="efcce_tree",
        long_name=tree.name,
        chance_mode=getattr(kinds.ChanceMode, chance),
        utility=sums.get(info.utility_sum, kinds.Utility.CONSTANT_SUM),
        max_num_players=tree.num_players,
        min_num_players=tree.num_players,
    )
