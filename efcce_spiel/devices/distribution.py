"""The interface behind a `CorrelationDevice`. A new kind of device is one subclass."""

import abc
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from efcce_spiel.adapter.handle import GameHandle
from efcce_spiel.adapter.states import find_infoset
from efcce_spiel.adapter.walk import WalkOptions
from efcce_spiel.describing.source import FigureSource
from efcce_spiel.describing.walked import Walked
from efcce_spiel.devices import csv_files
from efcce_spiel.evaluation.report import Report
from efcce_spiel.evaluation.tree_play import TreePlay
from efcce_spiel.policies.writing import to_policy
from efcce_spiel.sequence_form.form import (
    DEFAULT_WALK,
    GameLike,
    SequenceForm,
    handle_of,
    same_model,
)
from efcce_spiel.sequence_form.infoset_table import InfosetTable, table_of
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.triggers import CONCEPTS
from efcce_spiel.support import archive
from efcce_spiel.support.errors import check_choice
from efcce_spiel.support.files import Path

KINDS: dict[str, type["Distribution"]] = {}  # By the name of their file format.


class Lookup(NamedTuple):
    """A distribution as `estimate` reads it, by the hashes of its infosets.

    Attributes:
      table: Numbers the sequences of what `draw` gives.
      draw: Given a generator and a count, draws that many components. It returns
        float32 behaviours (rows, sequences), and the row of each draw.
      most_draws: How many components one call may be asked for.
      has_other_keys: Whether `table` goes by the game's strings, where the game's
        handle goes by histories.
    """

    table: InfosetTable
    draw: Callable[[np.random.Generator, int], tuple[np.ndarray, np.ndarray]]
    most_draws: float = np.inf
    has_other_keys: bool = False


class Distribution(abc.ABC):
    """A device that can be played, saved, scored and described, with or without a tree.

    Attributes:
      FORMAT: The name of its file format, as `support/archive.py` lists it.
      name, num_players: Of the game.
      concept: Whose gap `compress` minimises.
    """

    FORMAT: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "FORMAT" in vars(cls):
            KINDS[cls.FORMAT] = cls

    def __init__(self, name: str, num_players: int, concept: str) -> None:
        check_choice("concept", concept, CONCEPTS)
        self.name, self.num_players, self.concept = name, num_players, concept

    @property
    @abc.abstractmethod
    def game(self) -> pyspiel.Game: ...

    @abc.abstractmethod
    def summary(self) -> str:
        """Says in a few words what it holds."""

    @abc.abstractmethod
    def draw(self, rng: np.random.Generator) -> Any:
        """Makes the mediator's draw for one episode, for `advice`."""

    @abc.abstractmethod
    def find(self, state: pyspiel.State, player: int | None) -> Hashable:
        """Returns the infoset at which `player` acts, for `advice`."""

    @abc.abstractmethod
    def key(self, state: pyspiel.State, player: int, infoset: Any) -> str:
        """Returns that infoset's string, by which a `Deviation` knows it."""

    @abc.abstractmethod
    def advice(self, component: Any, infoset: Any) -> tuple[Any, np.ndarray]:
        """Returns the actions at an infoset, and their odds given the draw."""

    @abc.abstractmethod
    def members(self) -> dict[str, Any]:
        """Returns the arrays and JSON values of its file."""

    @classmethod
    @abc.abstractmethod
    def from_members(cls, members: Mapping[str, Any]) -> Self:
        """Raises `ValueError` unless the members of a file fit together."""

    @abc.abstractmethod
    def confirmed(
        self, game: GameLike | None, holder: str, options: WalkOptions
    ) -> Self:
        """Returns it for `game`, if given, or says that `holder` is for another."""

    def save(self, path: Path) -> None:
        archive.write_archive(path, self.FORMAT, self.members())

    def on_tree(self, game: GameLike | None = None) -> "OnTree":
        """Returns it on the tree of `game`, which must be its game.

        All methods below use this by default. A kind that has no tree leaves this as it
        is, and overrides `report`, `figures` and whichever others it can offer.
        """
        raise ValueError(
            f"This needs a game tree, and this device holds {self.summary()}. It can "
            "be evaluated, described, played, and saved as .npz."
        )

    def report(self, game: GameLike) -> Report:
        return self.on_tree(game).sums(CONCEPTS).report()

    def figures(
        self, game: GameLike | None, seed: int, seconds: float, options: WalkOptions
    ) -> FigureSource:
        """Returns what `describe` shows. `seed` and `seconds` are for any estimates."""
        return Walked(self.on_tree(game), self.summary())

    def count(self) -> int | None:
        """Returns the number of components, or None if it has no exact list of them."""
        return None

    def components(self) -> Iterator[tuple[float, Policy]]:
        model, weights, behaviours = self.on_tree().mixture
        for weight, behaviour in zip(weights.tolist(), behaviours, strict=True):
            yield weight, to_policy(model, behaviour)

    def pure_policy(self, rng: np.random.Generator) -> Policy:
        """Draws a component, and from it one action at each infoset."""
        held = self.on_tree()
        return to_policy(held.model, held.model.sample(held.draw(rng), rng))

    def lookup(self, game: GameLike) -> tuple[GameHandle, Lookup]:
        """Returns what `estimate` needs to play it in `game`."""
        own = handle_of(game).game
        held = self.on_tree(game if isinstance(game, SequenceForm) else own)
        model = held.model
        handle = GameHandle.of_tree(own, model.tree).for_sampling()
        sequences = model.numbering.sequences[model.player_branches[0]]
        columns = np.concatenate([model.empty_sequences, sequences])
        return handle, held.lookup_by(table_of(model.tree), columns)

    def save_csv(self, path: Path) -> None:
        csv_files.write_mixture(path, self.on_tree().mixture)


class OnTree(Distribution, TreePlay):
    """The kinds that hold their game's tree. A draw is a behaviour vector."""

    def __init__(self, model: Model, concept: str) -> None:
        super().__init__(model.tree.name, model.num_players, concept)
        self._model = model

    @property
    def model(self) -> Model:
        return self._model

    @property
    def game(self) -> pyspiel.Game:
        return self._model.game

    def confirmed(
        self, game: GameLike | None, holder: str, options: WalkOptions
    ) -> Self:
        ours = self._model
        if game is None or (model := same_model(ours, game, holder, options)) is ours:
            return self
        twin = object.__new__(type(self))  # Equal trees may differ in their labels.
        vars(twin).update(vars(self), _model=model, name=model.tree.name)
        return twin

    def on_tree(self, game: GameLike | None = None) -> "OnTree":
        return self.confirmed(game, "The device", DEFAULT_WALK)

    def find(self, state: pyspiel.State, player: int | None) -> Hashable:
        return find_infoset(self._model.tree, state, player)

    def key(self, state: pyspiel.State, player: int, infoset: Any) -> str:
        return self._model.tree.keys[infoset]

    def advice(self, component: Any, infoset: Any) -> tuple[Any, np.ndarray]:
        tree = self._model.tree
        actions = tree.actions[tree.branches(infoset)]
        return actions, component[self._model.sequences_at(infoset)]

    @abc.abstractmethod
    def lookup_by(self, table: InfosetTable, columns: np.ndarray) -> Lookup:
        """`columns` (sequences,) gives our number for each sequence of `table`."""


def draw_rows(
    weights: np.ndarray, behaviours: np.ndarray, rng: np.random.Generator, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Given its first two arguments, this is the `Lookup.draw` of some components."""
    return behaviours, rng.choice(len(weights), count, p=weights / weights.sum())
