"""`CorrelationDevice`: an equilibrium to keep, sample and check."""

import importlib
import os
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from efcce_spiel.adapter.states import find_infoset
from efcce_spiel.adapter.walk import WalkOptions
from efcce_spiel.devices import binary_file, text_files
from efcce_spiel.devices.compression import compress
from efcce_spiel.evaluation.evaluator import RunningSums, sum_mixture
from efcce_spiel.evaluation.outcomes import Outcome, likeliest_outcomes
from efcce_spiel.policies import reading, writing
from efcce_spiel.policies.joint import list_components
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.sequence_form.form import (
    DEFAULT_WALK,
    GameLike,
    SequenceForm,
    form_of,
    model_of,
    same_model,
)
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.support import archive
from efcce_spiel.support.errors import check_amount, check_count
from efcce_spiel.support.files import Path

# For each other binary format, the module of its subclass, which has `load`.
_OTHER_KINDS = {
    "efcce_spiel.plan_device": "efcce_spiel.devices.plan_device",
    "efcce_spiel.sampled_device": "efcce_spiel.sampling.device",
}


class CorrelationDevice:
    """A distribution over joint policies. It never changes.

    Before play, a mediator draws one component by its weight, and one action at each
    infoset from that component's policy. It reveals each action to its player only
    when they get there.
    """

    def __init__(self, game: GameLike, components: Any) -> None:
        """Takes a game or its form, and anything that `evaluate` takes as a device."""
        weights, policies = list_components(components)
        model = model_of(game)
        behaviours = list(reading.read_policies(model, policies, game))
        self._mixture = Mixture(model, weights, np.array(behaviours))
        self._concept = "efcce"

    @property
    def game(self) -> pyspiel.Game:
        """The turn-based game that the policies are for."""
        return self._model.game

    @property
    def form(self) -> SequenceForm:
        return form_of(self._model)

    def __len__(self) -> int:
        return len(self._mixture.weights)

    def __iter__(self) -> Iterator[tuple[float, Policy]]:
        model, weights, behaviours = self._mixture
        for weight, behaviour in zip(weights.tolist(), behaviours, strict=True):
            yield weight, writing.to_policy(model, behaviour)

    def __repr__(self) -> str:
        name = self._model.tree.name
        return f"<CorrelationDevice of {len(self):,} components for {name}>"

    def sample(self, rng: np.random.Generator | int) -> Policy:
        """Draws a deterministic joint policy, with a numpy generator or a seed."""
        model, rng = self._model, np.random.default_rng(rng)
        return writing.to_policy(model, model.sample(self._draw_component(rng), rng))

    def compress(
        self, max_components: int = 64, *, seconds: float = 60.0
    ) -> "CorrelationDevice":
        """Returns a device of few components, re-weighted to minimise its gap.

        That is the EFCCE gap, unless the device was computed for another concept.
        The result is another equilibrium, and its payoffs may differ.

        Args:
          max_components: How many components to keep at most.
          seconds: After this long, or if the LP fails, return the best so far.
        """
        max_components = check_count("max_components", max_components, 1)
        seconds = check_amount("seconds", seconds)
        mixture = compress(self._mixture, self._concept, max_components, seconds)
        return device_of(mixture, self._concept)

    def to_pyspiel(self) -> list[tuple[float, pyspiel.TabularPolicy]]:
        """Returns the device as `pyspiel.cce_dist` takes it."""
        model, weights, behaviours = self._mixture
        policies = writing.to_pyspiel_policies(model, behaviours)
        return list(zip(weights.tolist(), policies, strict=True))

    def save(self, path: Path) -> None:
        """Writes the device atomically: as .json or .csv by name, or else binary."""
        name = os.fspath(path).lower()
        if name.endswith(".json"):
            text_files.write_json(path, self._mixture, self._concept)
        elif name.endswith(".csv"):
            text_files.write_csv(path, self._mixture)
        else:
            self._save_binary(path)

    @classmethod
    def load(cls, path: Path, game: GameLike | None = None) -> "CorrelationDevice":
        """Reads a binary or .json device.

        Args:
          path: The file.
          game: If given, the file must be for this game.

        Raises:
          ValueError: If the file is damaged, foreign, too new, or for another game.
        """
        return load_device(path, game, DEFAULT_WALK)

    # A kind of device that holds no list of components overrides what follows, and
    # makes `_mixture` when it is first needed.

    @property
    def _model(self) -> Model:
        return self._mixture.model

    @property
    def _num_players(self) -> int:
        return self._model.num_players

    def _on(self, game: GameLike) -> "CorrelationDevice":
        """Returns the device on the tree of `game`, which must be its game."""
        same_model(self._model, game, "The device")
        return self

    def _sums(self, concepts: Iterable[str]) -> RunningSums:
        return sum_mixture(self._mixture, concepts)

    def _likeliest_outcomes(self, count: int) -> list[Outcome]:
        return likeliest_outcomes(self._mixture, count)

    def _draw_component(self, rng: np.random.Generator) -> np.ndarray:
        """Returns the behaviour (sequences,) of a component, drawn by weight."""
        _, weights, behaviours = self._mixture
        return behaviours[rng.choice(len(weights), p=weights)]

    def _find(self, state: pyspiel.State, player: int | None) -> tuple[Hashable, str]:
        """Returns the infoset at which `player` acts in `state`, and its key."""
        infoset = find_infoset(self._model.tree, state, player)
        return infoset, self._model.tree.keys[infoset]

    def _advice(self, component: Any, infoset: Any) -> tuple[Any, np.ndarray]:
        """Returns the actions at an infoset, and their odds in a drawn component."""
        tree = self._model.tree
        actions = tree.actions[tree.branches(infoset)]
        return actions, component[self._model.sequences_at(infoset)]

    def _save_binary(self, path: Path) -> None:
        binary_file.write_binary(path, self._mixture, self._concept)


def load_device(
    path: Path, game: GameLike | None, options: WalkOptions
) -> CorrelationDevice:
    """Does what `CorrelationDevice.load` does. `options` are for any walk."""
    name = os.fspath(path)
    if name.lower().endswith(".json"):
        return device_of(*text_files.read_json(path, game, options))
    if name.lower().endswith(".csv"):
        raise ValueError(
            f"{name} can't be loaded: CSV is for export only. Save the device as "
            ".json or .npz."
        )
    if home := _OTHER_KINDS.get(archive.format_of(path)):
        return importlib.import_module(home).load(path, game, options)
    mixture, concept = binary_file.read_binary(path)
    if game is not None:
        mixture = mixture._replace(model=same_model(mixture.model, game, name, options))
    return device_of(mixture, concept)


def outcomes_of(device: CorrelationDevice, count: int) -> list[Outcome]:
    """Returns the `count` likeliest plays."""
    return device._likeliest_outcomes(count) if count else []


def device_of(mixture: Mixture, concept: str) -> CorrelationDevice:
    device = CorrelationDevice.__new__(CorrelationDevice)
    device._mixture, device._concept = mixture, concept
    return device
