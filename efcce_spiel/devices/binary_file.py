"""Devices as compact files that hold their game. See docs/files.md."""

import numpy as np

from efcce_spiel.policies.joint import check_weights
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.triggers import CONCEPTS
from efcce_spiel.support import archive
from efcce_spiel.support.errors import check_choice
from efcce_spiel.support.files import Path

FORMAT = "efcce_spiel.device"


def write_binary(path: Path, mixture: Mixture, concept: str) -> None:
    model, weights, behaviours = mixture
    members = {
        "concept": concept,
        "weights": weights,
        "behaviours": behaviours.take(model.numbering.natural_order, axis=1),
    }
    archive.write_archive(path, FORMAT, model.members() | members)


def read_binary(path: Path) -> tuple[Mixture, str]:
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
        mixture = Mixture(model, check_weights(weights.tolist()), behaviours)
        return mixture, members["concept"]
