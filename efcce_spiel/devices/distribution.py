"""The interface behind a `CorrelationDevice`: a distribution over joint policies.

It has three kinds. `listed.py` holds a list of components on a walked tree,
`correlation_plan.py` holds a correlation plan, and `sampled.py` holds the infosets that
sampling has met. No other code needs to know which kind it has.
"""

import abc
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from efcce_spiel.adapter.handle import GameHandle
from efcce_spiel.adapter.states import find_infoset
from efcce_spiel.devices import csv_files
from efcce_spiel.evaluation import one_shot, side_by_side
from efcce_spiel.evaluation.running import RunningSums, sum_mixture
from efcce_spiel.policies.hashed import HashedMixture
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.policies.writing import to_policy
from efcce_spiel.sequence_form.form import GameLike, SequenceForm, handle_of, same_model
from efcce_spiel.sequence_form.infoset_table import InfosetTable, table_of
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.triggers import CONCEPTS
from efcce_spiel.support.files import Path

# Draws some components independently. Returns behaviours (rows, sequences) as float32,
# and the row of each draw. It must survive pickling.
Drawer = Callable[[np.random.Generator, int], tuple[np.ndarray, np.ndarray]]


class Lookup(NamedTuple):
    """A distribution as sampling reads it, by the hashes of its infosets.

    Attributes:
      table: Numbers the sequences of what `draw` gives.
      draw: See `Drawer`.
      most_draws: How many components one call may be asked for.
      has_other_keys: Whether `table` goes by the game's strings, where the game's
        handle goes by histories.
    """

    table: InfosetTable
    draw: Drawer
    most_draws: float = np.inf
    has_other_keys: bool = False


class Distribution(abc.ABC):
    """What every kind of device can do.

    Attributes:
      name: Of the game, for people.
      num_players: Of the game.
      concept: Whose gap `compress` minimises.
    """

    def __init__(self, name: str, num_players: int, concept: str) -> None:
        self.name, self.num_players, self.concept = name, num_players, concept

    # These need no walk of the game.

    @property
    @abc.abstractmethod
    def game(self) -> pyspiel.Game: ...

    @abc.abstractmethod
    def count(self) -> int | None:
        """Returns the number of components, or None if they are too many to list."""

    @abc.abstractmethod
    def summary(self) -> str:
        """Says in a few words what it holds."""

    @abc.abstractmethod
    def components(self) -> Iterator[tuple[float, Policy]]: ...

    @abc.abstractmethod
    def draw(self, rng: np.random.Generator) -> Any:
        """Draws a component by its weight, for `advice`."""

    @abc.abstractmethod
    def find(self, state: pyspiel.State, player: int | None) -> tuple[Hashable, str]:
        """Returns the infoset at which `player` acts, for `advice`, and its key."""

    @abc.abstractmethod
    def advice(self, component: Any, infoset: Any) -> tuple[Any, np.ndarray]:
        """Returns the actions at an infoset, and their odds in a component."""

    @abc.abstractmethod
    def pure_policy(self, rng: np.random.Generator) -> Policy:
        """Draws a component, and from it one action at each infoset."""

    @abc.abstractmethod
    def lookup(self, game: GameLike) -> tuple[GameHandle, Lookup]:
        """Returns what sampling needs to play it in `game`, which must be its game."""

    @abc.abstractmethod
    def save(self, path: Path) -> None:
        """Writes its binary file."""

    def save_csv(self, path: Path) -> None:
        csv_files.write_mixture(path, self.mixture)

    def by_hashes(self, game: GameLike | None) -> HashedMixture | None:
        """Returns it in the form that needs no tree, unless it holds one anyway.

        If a `game` is given, that must be its game.
        """
        return None

    # These need the whole tree.

    @property
    @abc.abstractmethod
    def model(self) -> Model: ...

    @property
    @abc.abstractmethod
    def mixture(self) -> Mixture:
        """Its components on `model`."""

    @abc.abstractmethod
    def on(self, game: GameLike) -> "Distribution":
        """Returns it on the tree of `game`, which must be its game."""

    def sums(self, concepts: Iterable[str]) -> RunningSums:
        """Returns the exact sums from which payoffs and gaps follow."""
        array, rest = one_shot.split_off_array(self.mixture)
        running = sum_mixture(rest, concepts)
        if array is not None:
            one_shot.add_array(running, array)
        return running

    def all_sums(self) -> RunningSums:
        """The same for all concepts. To be quick, it may take 200 MB more memory."""
        array, mixture = one_shot.split_off_array(self.mixture)
        if array is not None or not side_by_side.is_quicker(mixture):
            return self.sums(CONCEPTS)
        running = RunningSums(self.model, CONCEPTS)
        for weights, plans in side_by_side.plan_batches(mixture):
            running.add_plans(plans, side_by_side.utilities(self.model, plans), weights)
        return running

    def advised(self, sequences: np.ndarray) -> np.ndarray:
        """Returns how likely each row of `sequences` (rows, players) is all advised."""
        array, rest = one_shot.split_off_array(self.mixture)
        totals = side_by_side.all_played(rest, sequences)
        if array is not None:
            totals += one_shot.all_advised(self.model, array, sequences)
        return totals

    def prior(self) -> np.ndarray:
        """Returns what is known of the draw before any advice, for `posteriors`."""
        return self.mixture.weights

    def posteriors(
        self, known: np.ndarray, infoset: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Takes what is `known` on the way to one of the tree's infosets.

        Returns:
          (actions,) numbers in proportion to how likely each action is to be advised;
          and for each, a row with what is known once it has been.
        """
        model, _, behaviours = self.mixture
        return bayes(known, behaviours[:, model.sequences_at(infoset)])

    def gap(self) -> float:
        """Returns the gap under its own concept."""
        return self.sums([self.concept]).gap(self.concept)


class OnTree(Distribution):
    """The kinds that hold their game's tree. A component is a behaviour vector."""

    def __init__(self, model: Model, concept: str) -> None:
        super().__init__(model.tree.name, model.num_players, concept)
        self._model = model

    @property
    def model(self) -> Model:
        return self._model

    @property
    def game(self) -> pyspiel.Game:
        return self._model.game

    def on(self, game: GameLike) -> Distribution:
        model = same_model(self._model, game, "The device")
        if model is self._model:
            return self
        twin = object.__new__(type(self))  # Equal trees may differ in their labels.
        vars(twin).update(vars(self), _model=model, name=model.tree.name)
        return twin

    def components(self) -> Iterator[tuple[float, Policy]]:
        model, weights, behaviours = self.mixture
        for weight, behaviour in zip(weights.tolist(), behaviours, strict=True):
            yield weight, to_policy(model, behaviour)

    def find(self, state: pyspiel.State, player: int | None) -> tuple[Hashable, str]:
        infoset = find_infoset(self._model.tree, state, player)
        return infoset, self._model.tree.keys[infoset]

    def advice(self, component: Any, infoset: Any) -> tuple[Any, np.ndarray]:
        tree = self._model.tree
        actions = tree.actions[tree.branches(infoset)]
        return actions, component[self._model.sequences_at(infoset)]

    def pure_policy(self, rng: np.random.Generator) -> Policy:
        return to_policy(self._model, self._model.sample(self.draw(rng), rng))

    def lookup(self, game: GameLike) -> tuple[GameHandle, Lookup]:
        model, own = self._model, handle_of(game).game
        self.on(game if isinstance(game, SequenceForm) else own)
        handle = GameHandle.of_tree(own, model.tree).for_sampling()
        sequences = model.numbering.sequences[model.player_branches[0]]
        columns = np.concatenate([model.empty_sequences, sequences])
        return handle, self._lookup(table_of(model.tree), columns)

    @abc.abstractmethod
    def _lookup(self, table: InfosetTable, columns: np.ndarray) -> Lookup:
        """`columns` (sequences,) gives our number for each sequence of `table`."""


def draw_rows(
    weights: np.ndarray, behaviours: np.ndarray, rng: np.random.Generator, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Given its first two arguments, this is the `Drawer` of a list of components."""
    return behaviours, rng.choice(len(weights), count, p=weights / weights.sum())


def bayes(weights: np.ndarray, odds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns each action's probability, and the components' weights given each action.

    `weights` is (components,), and `odds` (components, actions). The new weights sum to
    1 again, so that a long history does not underflow.
    """
    joint = odds.T * weights
    masses = joint.sum(axis=1)
    return masses, joint / np.where(masses > 0, masses, 1.0)[:, None]
