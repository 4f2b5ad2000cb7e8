"""The kind of device that lists its components. See docs/files.md for its file."""

import functools
import os

import numpy as np

from efcce_spiel.adapter.walk import WalkOptions
from efcce_spiel.devices.distribution import Lookup, OnTree, draw_rows
from efcce_spiel.policies.joint import check_weights
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.sequence_form.form import GameLike, same_model
from efcce_spiel.sequence_form.infoset_table import InfosetTable
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.triggers import CONCEPTS
from efcce_spiel.support import archive
from efcce_spiel.support.errors import check_choice
from efcce_spiel.support.files import Path
from efcce_spiel.support.text import counted

FORMAT = "efcce_spiel.device"


class Listed(OnTree):
    """Weights and behaviour vectors."""

    def __init__(self, mixture: Mixture, concept: str) -> None:
        super().__init__(mixture.model, concept)
        self._mixture = mixture

    @property
    def mixture(self) -> Mixture:
        return self._mixture._replace(model=self._model)  # `on` may have changed it.

    def count(self) -> int:
        return len(self._mixture.weights)

    def summary(self) -> str:
        return counted(self.count(), "component")

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        _, weights, behaviours = self._mixture
        return behaviours[rng.choice(len(weights), p=weights)]

    def _lookup(self, table: InfosetTable, columns: np.ndarray) -> Lookup:
        _, weights, behaviours = self._mixture
        rows = behaviours.astype(np.float32).take(columns, axis=1)
        return Lookup(table, functools.partial(draw_rows, weights, rows))

    def save(self, path: Path) -> None:
        model, weights, behaviours = self._mixture
        members = {
            "concept": self.concept,
            "weights": weights,
            "behaviours": behaviours.take(model.numbering.natural_order, axis=1),
        }
        archive.write_archive(path, FORMAT, model.members() | members)


def load(path: Path, game: GameLike | None, options: WalkOptions) -> Listed:
    members = archive.read_archive(path, FORMAT)
    with archive.blaming(path):
        model = Model.from_members(members)
        check_choice("concept", members["concept"], CONCEPTS)
        weights = archive.checked_array(members["weights"], np.float64, (None,))
        shape = len(weights), model.num_sequences
        behaviours = archive.checked_array(members["behaviours"], np.float64, shape)
        for behaviour in behaviours:
            behaviour[model.numbering.natural_order] = behaviour.copy()
            error = np.abs(behaviour - model.behaviour(behaviour)).max()
            if behaviour.min() < 0 or error > 1e-9:
                raise ValueError("a policy's probabilities do not sum to 1")
        weights = check_weights(weights.tolist())
    if game is not None:
        model = same_model(model, game, os.fspath(path), options)
    return Listed(Mixture(model, weights, behaviours), members["concept"])
