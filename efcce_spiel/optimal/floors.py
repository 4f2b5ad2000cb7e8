"""A bound from what each player can guarantee.

In an equilibrium nobody gains by playing a fixed strategy instead. So each player gets
at least their *floor*: what that strategy earns when all others work against it. In a
two-player zero-sum game the best floors are the game's value, and the bound is tight.
"""

import numpy as np

from efcce_spiel.games import CHANCE, LEAF
from efcce_spiel.games.tree import GameTree
from efcce_spiel.optimal.scaling import ROUNDING_MARGIN
from efcce_spiel.optimal.standing import Problem, Standing
from efcce_spiel.optimal.time_sharing import has_stalled
from efcce_spiel.sequence_form.form import form_of
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.passes import best_values
from efcce_spiel.sequence_form.treeplex import MAX_WIDTH, expand, offsets
from efcce_spiel.solvers.solver import EFCCESolver, average_behaviour
from efcce_spiel.support import clock

_WORTH_A_SLICE = 0.2  # The share of the way to the best value that the bound might go.
_SET_UP_PER_NODE = 3e-6  # Seconds for making a `Guarantee`, which can't be paused.
_FEWEST_ITERATIONS = 100  # Between two measurements of a floor.


class Guarantee:
    """Learns one player's best floor, in a zero-sum game against all the others.

    Attributes:
      floor: The best so far, rounded down.
      ceiling: No higher floor can be learned.
    """

    def __init__(self, problem: Problem, player: int) -> None:
        tree = against_the_rest(problem.model.tree, player, problem.scale.payoffs)
        self._model, self.floor, self.ceiling = Model(tree), -np.inf, np.inf
        self._solver = EFCCESolver(
            form_of(self._model), variant="accelerated", max_components=0, threads=1
        )
        self._least_width, self._last_progress = np.inf, 0

    def learn(self, seconds: float) -> None:
        model, treeplex = self._model, self._model.treeplex
        count = max(self._solver.num_iterations, _FEWEST_ITERATIONS)
        self._solver.solve(iterations=count, seconds=max(seconds, 0.0))
        values = model.utility(model.plan(average_behaviour(self._solver)))
        best_values(treeplex.blocks, treeplex.parents, values, np.empty(MAX_WIDTH))
        own, theirs = values[model.empty_sequences]
        rounding = ROUNDING_MARGIN * np.abs(model.table.payoffs).sum()
        self.floor = max(self.floor, -theirs - rounding)
        self.ceiling = min(self.ceiling, own - rounding)
        iterations, width = self._solver.num_iterations, self.ceiling - self.floor
        if 0 < width < self._least_width / 2:
            self._least_width, self._last_progress = width, iterations
        elif has_stalled(iterations, self._last_progress):
            self.ceiling = self.floor


class Floors:
    """The method that lowers the bound. What it learns serves every objective."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._guarantees = problem, dict[int, Guarantee]()

    def advance(self, standing: Standing, until: float) -> bool:
        weights, clairvoyant = standing.goal.weights, self._problem.clairvoyant
        while not standing.is_done():
            if not (players := self._promising(standing)):
                return False
            for done, player in enumerate(players):
                if not self._has_time_for(player, standing):
                    continue
                if player not in self._guarantees:
                    self._guarantees[player] = Guarantee(self._problem, player)
                seconds = (until - clock.now()) / (len(players) - done)
                self._guarantees[player].learn(seconds)
            floors = np.full(len(weights), -np.inf)
            for player, guarantee in self._guarantees.items():
                floors[player] = guarantee.floor
            bound, _ = clairvoyant.bound_above(weights, floors, standing.deadline)
            standing.lower_bound_to(bound)
            standing.show(1)
            if clock.now() >= until:
                break
        return True

    def _has_time_for(self, player: int, standing: Standing) -> bool:
        set_up = _SET_UP_PER_NODE * len(self._problem.model.tree.nodes)
        return player in self._guarantees or clock.now() + set_up < standing.deadline

    def _promising(self, standing: Standing) -> list[int]:
        """Returns the players whose floors might still bring the bound down.

        No floor is above what its player gets in an equilibrium, as in the best so far.
        """
        goal, best = standing.goal, standing.best()
        if best is None or (num_players := len(best.gaps)) == 1:
            return []
        ceilings = best.payoffs.copy()
        ceilings[num_players:] = -np.inf  # A function of the outcome has no floor.
        for player, guarantee in self._guarantees.items():
            ceilings[player] = min(ceilings[player], guarantee.ceiling)
        lowest, multipliers = self._problem.clairvoyant.bound_above(
            goal.weights, ceilings, standing.deadline
        )
        way = standing.bound - standing.value(best)
        is_open = way > goal.precision(standing.bound)
        if is_open and standing.bound - lowest >= _WORTH_A_SLICE * way:
            players = np.flatnonzero(multipliers).tolist()
            return [p for p in players if self._has_time_for(p, standing)]
        return []


def against_the_rest(tree: GameTree, player: int, payoffs: np.ndarray) -> GameTree:
    """Returns the zero-sum game of `player`, as player 0, against all others as one.

    That opponent remembers all that any of the others has seen and done, and so can
    play whatever they could agree on.
    """
    players = np.where(tree.players == CHANCE, CHANCE, tree.players != player)
    movers, sizes = players.tolist(), np.diff(tree.first_branch).tolist()
    ids: dict[tuple[int, object], int] = {}
    nodes, pasts = [], list[object]([None])  # The opponent's, at the nodes to come.
    for infoset in tree.nodes.tolist():
        past = pasts.pop()
        if infoset == LEAF:
            nodes.append(LEAF)
        elif movers[infoset] == 1:
            nodes.append(ids.setdefault((infoset, past), len(ids)))
            pasts += [(nodes[-1], action) for action in range(sizes[infoset])]
        else:
            nodes.append(ids.setdefault((infoset, None), len(ids)))
            pasts += [past] * sizes[infoset]
    sources = np.array([infoset for infoset, _ in ids], int)
    counts = np.diff(tree.first_branch)[sources]
    owners, actions = expand(counts)
    branches = tree.first_branch[sources[owners]] + actions
    return GameTree(
        name=tree.name,
        player_names=["", ""],
        nodes=np.array(nodes, np.int32),
        payoffs=np.outer(payoffs[:, player], [1.0, -1.0]),
        players=players[sources].astype(np.int32),
        keys=[str(infoset) for infoset in range(len(sources))],
        first_branch=offsets(counts),
        actions=tree.actions[branches],
        probabilities=tree.probabilities[branches],
        action_names=[""] * len(branches),
    )
