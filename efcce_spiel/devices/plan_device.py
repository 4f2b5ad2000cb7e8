"""A device that holds a correlation plan, in place of a list of components."""

import functools
import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from efcce_spiel.adapter.trace import trace
from efcce_spiel.adapter.walk import WalkOptions
from efcce_spiel.devices.device import CorrelationDevice
from efcce_spiel.devices.plan_components import peel, reweight, sample
from efcce_spiel.evaluation.evaluator import RunningSums, sum_mixture
from efcce_spiel.evaluation.outcomes import Outcome, likeliest_leaves
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.sequence_form.correlation import (
    Earnings,
    Layout,
    find_cells,
    largest_imbalance,
    lay_out,
)
from efcce_spiel.sequence_form.decomposition import (
    behaviour_given,
    draw_branchings,
    list_branchings,
)
from efcce_spiel.sequence_form.form import GameLike, same_model
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.triggers import CONCEPTS, identify_pairs
from efcce_spiel.support import archive
from efcce_spiel.support.errors import check_choice, warn
from efcce_spiel.support.files import Path

FORMAT = "efcce_spiel.plan_device"
_PAIRS_AT_A_TIME = 2**17


class PlanDevice(CorrelationDevice):
    """The distribution over pairs of pure strategies that a plan stands for.

    It is evaluated, sampled and saved as it is. It is split into components only for
    those who ask for a list of them.
    """

    def __init__(
        self,
        model: Model,
        plan: np.ndarray,
        concept: str,
        objective: np.ndarray,
        layout: Layout | None = None,
    ) -> None:
        """Takes a plan (cells,), and the players' weights (2,) that it is best for."""
        self._of_model, self._plan = model, plan
        self._concept, self._objective = concept, objective
        self._layout = lay_out(model) if layout is None else layout

    def __repr__(self) -> str:
        name = self._model.tree.name
        return f"<CorrelationDevice that holds a correlation plan for {name}>"

    def __bool__(self) -> bool:
        return True

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_members, (self._members(),)

    @property
    def _model(self) -> Model:
        return self._of_model

    @property
    def _mixture(self) -> Mixture:  # type: ignore[override]
        mixture, caveat = self._listed
        if caveat:
            warn(caveat)
        return mixture

    @functools.cached_property
    def _listed(self) -> tuple[Mixture, str]:
        """The components, and a warning if they are not exactly the plan."""
        model, concept = self._model, self._concept
        if (mixture := peel(model, self._layout, self._plan)) is not None:
            return mixture, ""
        drawn = sample(model, self._layout, self._plan)
        mixture = reweight(drawn, concept, self._objective)
        return mixture, (
            "This device has too many components to list, so it lists an approximation "
            f"by {len(mixture.weights):,}, with "
            f"{self._figures(sum_mixture(mixture, [concept]))}. The device itself has "
            f"{self._figures(self._sums([concept]))}, and evaluate, sample, Mediator "
            "and binary files use it as it is."
        )

    def _figures(self, running: RunningSums) -> str:
        value, gap = self._objective @ running.values(), running.gap(self._concept)
        return f"value {value:.6g} and gap {gap:.2g}"

    def _sums(self, concepts: Iterable[str]) -> RunningSums:
        model, running = self._model, RunningSums(self._model, concepts)
        earnings = Earnings(model, self._layout, model.tree.payoffs)
        everyone = np.arange(model.num_sequences)
        obeying = earnings.of(everyone, everyone) @ self._plan
        for concept, sums in running.sums.items():
            forest = model.forest(concept)
            triggers, played = identify_pairs(model.treeplex, forest)
            advised = forest.triggers.sequences[triggers]
            for start in range(forest.first_pair[0], len(played), _PAIRS_AT_A_TIME):
                part = slice(start, start + _PAIRS_AT_A_TIME)
                sums.deviating[part] = (
                    earnings.of(played[part], advised[part]) @ self._plan
                )
            sums.obeying[:] = obeying
        running.total_weight = 1.0
        return running

    def _likeliest_outcomes(self, count: int) -> list[Outcome]:
        traced = trace(self._model.tree)
        ones, others = self._model.leaf_sequences(traced).T.astype(np.int64, order="C")
        cells = np.empty(len(ones), np.int32)
        find_cells(self._layout, ones, others, cells)
        probabilities = self._plan[cells] * traced.leaf_chance
        return likeliest_leaves(self._model.tree, probabilities, count)

    def _draw_component(self, rng: np.random.Generator) -> np.ndarray:
        draw = draw_branchings(self._layout, self._plan, rng)
        return behaviour_given(self._layout, self._plan, draw)

    def _save_binary(self, path: Path) -> None:
        archive.write_archive(path, FORMAT, self._members())

    def _members(self) -> dict[str, Any]:
        own = {
            "concept": self._concept,
            "objective": self._objective,
            "plan": self._plan,
        }
        return self._model.members() | own


def load(path: Path, game: GameLike | None, options: WalkOptions) -> PlanDevice:
    members = archive.read_archive(path, FORMAT)
    with archive.blaming(path):
        device = _from_members(members)
    if game is not None:
        device._of_model = same_model(device._model, game, os.fspath(path), options)
    return device


def _from_members(members: dict[str, Any]) -> PlanDevice:
    """Old pickles call this by its name."""
    model = Model.from_members(members)
    check_choice("concept", members["concept"], CONCEPTS)
    if model.num_players != 2 or list_branchings(layout := lay_out(model)) is None:
        raise ValueError("its game is not one that a correlation plan can be drawn in")
    objective = archive.checked_array(members["objective"], np.float64, (2,))
    plan = archive.checked_array(members["plan"], np.float64, (layout.num_cells,))
    if plan.min() < 0 or largest_imbalance(layout, plan) > 1e-9:
        raise ValueError("its plan's probabilities do not add up")
    return PlanDevice(model, plan, members["concept"], objective, layout)
