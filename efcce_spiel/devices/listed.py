"""The kind of device that lists its components. See docs/files.md for its file."""

import functools
from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from efcce_spiel.devices.distribution import Lookup, OnTree, draw_rows
from efcce_spiel.policies.joint import check_weights
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.sequence_form.infoset_table import InfosetTable
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.support import archive
from efcce_spiel.support.text import counted


class Listed(OnTree):
    """Weights and behaviour vectors."""

    FORMAT = "efcce_spiel.device"

    def __init__(self, mixture: Mixture, concept: str) -> None:
        super().__init__(mixture.model, concept)
        self._mixture = mixture

    @property
    def mixture(self) -> Mixture:
        return self._mixture._replace(model=self._model)  # See `confirmed`.

    def count(self) -> int:
        return len(self._mixture.weights)

    def summary(self) -> str:
        return counted(self.count(), "component")

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        _, weights, behaviours = self._mixture
        return behaviours[rng.choice(len(weights), p=weights)]

    def lookup_by(self, table: InfosetTable, columns: np.ndarray) -> Lookup:
        _, weights, behaviours = self._mixture
        rows = behaviours.astype(np.float32).take(columns, axis=1)
        return Lookup(table, functools.partial(draw_rows, weights, rows))

    def members(self) -> dict[str, Any]:
        model, weights, behaviours = self._mixture
        behaviours = behaviours.take(model.numbering.natural_order, axis=1)
        own = {"concept": self.concept, "weights": weights, "behaviours": behaviours}
        return model.members() | own

    @classmethod
    def from_members(cls, members: Mapping[str, Any]) -> Self:
        model = Model.from_members(members)
        weights, behaviours = read_components(members, np.float64, model.num_sequences)
        for behaviour in behaviours:
            behaviour[model.numbering.natural_order] = behaviour.copy()
            if np.abs(behaviour - model.behaviour(behaviour)).max() > 1e-9:
                raise ValueError("a policy's probabilities do not sum to 1")
        return cls(Mixture(model, weights, behaviours), members["concept"])


def read_components(
    members: Mapping[str, Any], kind: type, num_sequences: int
) -> tuple[np.ndarray, np.ndarray]:
    """Returns a file's checked weights, and its (components, sequences) behaviours."""
    weights = archive.checked_array(members["weights"], np.float64, (None,))
    shape = len(weights), num_sequences
    behaviours = archive.checked_array(members["behaviours"], kind, shape)
    if behaviours.min(initial=0) < 0:
        raise ValueError("a policy's probabilities do not sum to 1")
    return check_weights(weights.tolist()), behaviours
