"""The kind of device that holds a correlation plan, and no list of components."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from efcce_spiel.devices.distribution import Lookup, OnTree
from efcce_spiel.devices.listing import Drawn, mixture_of, peel, reweight, sample
from efcce_spiel.evaluation.running import RunningSums, sum_mixture
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.sequence_form import decomposition
from efcce_spiel.sequence_form.correlation import (
    Earnings,
    Layout,
    find_cells,
    largest_imbalance,
    lay_out,
    sequences_of_cells,
)
from efcce_spiel.sequence_form.decomposition import list_branchings
from efcce_spiel.sequence_form.infoset_table import InfosetTable
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.triggers import identify_pairs
from efcce_spiel.support import archive
from efcce_spiel.support.errors import warn

_PAIRS_AT_A_TIME = 2**17
_DRAWN_AT_A_TIME = 2**22  # Probabilities, of the components that sampling plays.


class CorrelationPlan(OnTree):
    """The distribution over pairs of pure strategies that a correlation plan gives.

    It is evaluated, sampled and saved as it is. It is split into components only for
    those who ask for a list of them.
    """

    FORMAT = "efcce_spiel.plan_device"

    def __init__(
        self,
        model: Model,
        layout: Layout,
        correlation: np.ndarray,
        concept: str,
        objective: np.ndarray,
    ) -> None:
        """`correlation` (cells,) is best for the players' weights `objective` (2,)."""
        super().__init__(model, concept)
        self._layout, self._correlation = layout, correlation
        self._objective = objective

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_members, (self.members(),)

    def count(self) -> int | None:
        return None if self._peeled is None else len(self._peeled[0])

    def summary(self) -> str:
        return "a correlation plan"

    @property
    def mixture(self) -> Mixture:
        mixture, caveat = self._listed
        if caveat:
            warn(caveat)
        return mixture

    @functools.cached_property
    def _peeled(self) -> Drawn | None:
        return peel(self._model, self._layout, self._correlation)

    @functools.cached_property
    def _listed(self) -> tuple[Mixture, str]:
        """The components, and a warning if they are only an approximation."""
        parts, concept = (self._model, self._layout, self._correlation), self.concept
        if self._peeled is not None:
            return mixture_of(*parts, self._peeled), ""
        mixture = reweight(sample(*parts), concept, self._objective)
        return mixture, (
            "This device has too many components to list, so it lists an approximation "
            f"by {len(mixture.weights):,}, with "
            f"{self._figures(sum_mixture(mixture, [concept]))}. The device itself has "
            f"{self._figures(self.sums([concept]))}, and evaluate, sample, Mediator "
            "and binary files use it as it is."
        )

    def _figures(self, running: RunningSums) -> str:
        value, gap = self._objective @ running.values(), running.gap(self.concept)
        return f"value {value:.6g} and gap {gap:.2g}"

    def sums(self, concepts: Iterable[str]) -> RunningSums:
        model, running = self._model, RunningSums(self._model, concepts)
        earnings = Earnings(model, self._layout, model.tree.payoffs)
        everyone = np.arange(model.num_sequences)
        obeying = earnings.of(everyone, everyone) @ self._correlation
        for concept, sums in running.sums.items():
            forest = model.forest(concept)
            triggers, played = identify_pairs(model.treeplex, forest)
            advised = forest.triggers.sequences[triggers]
            for start in range(forest.first_pair[0], len(played), _PAIRS_AT_A_TIME):
                part = slice(start, start + _PAIRS_AT_A_TIME)
                sums.deviating[part] = (
                    earnings.of(played[part], advised[part]) @ self._correlation
                )
            sums.obeying[:] = obeying
        running.total_weight = 1.0
        return running

    def advised(self, sequences: np.ndarray) -> np.ndarray:
        ones, others = sequences.T.astype(np.int64, order="C")
        cells = np.empty(len(ones), np.int32)
        find_cells(self._layout, ones, others, cells)
        return self._correlation[cells]

    def prior(self) -> np.ndarray:
        """What is known is each player's last sequence that counts as advised."""
        return self._model.empty_sequences

    def posteriors(
        self, known: np.ndarray, infoset: int
    ) -> tuple[np.ndarray, np.ndarray]:
        own = self._model.sequences_at(infoset)
        after = np.tile(known, (len(own), 1))
        after[:, self._model.tree.players[infoset]] = own
        return self.advised(after), after

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        draw = decomposition.draw_branchings(self._layout, self._correlation, rng)
        return decomposition.behaviour_given(self._layout, self._correlation, draw)

    def lookup_by(self, table: InfosetTable, columns: np.ndarray) -> Lookup:
        draw = functools.partial(self._draw_rows, columns)
        return Lookup(table, draw, _DRAWN_AT_A_TIME / len(columns))

    def _draw_rows(
        self, columns: np.ndarray, rng: np.random.Generator, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        drawn = [self.draw(rng)[columns] for _ in range(count)]
        return np.array(drawn, np.float32), np.arange(count)

    def members(self) -> dict[str, Any]:
        own = {"concept": self.concept, "objective": self._objective}
        return self._model.members() | own | {"plan": self._correlation}

    @classmethod
    def from_members(cls, members: Mapping[str, Any]) -> Self:
        model = Model.from_members(members)
        if model.num_players != 2 or list_branchings(layout := lay_out(model)) is None:
            raise ValueError("no correlation plan can be drawn from in its game")
        objective = archive.checked_array(members["objective"], np.float64, (2,))
        cells = archive.checked_array(members["plan"], np.float64, (layout.num_cells,))
        if cells.min() < 0 or largest_imbalance(layout, cells) > 1e-9:
            raise ValueError("its correlation plan's probabilities do not add up")
        return cls(model, layout, cells, members["concept"], objective)


from_members = CorrelationPlan.from_members  # Older pickles call it by this name.


def mix(weights: np.ndarray, parts: Sequence[OnTree]) -> CorrelationPlan:
    """Returns the correlation plan of a mixture of devices, of which some are plans.

    Every distribution has one, and it has the same payoffs, gaps and advice.
    """
    plans = [part for part in parts if isinstance(part, CorrelationPlan)]
    model, layout = plans[0].model, plans[0]._layout
    sequences = sequences_of_cells(layout).astype(np.uint32)
    correlation = np.zeros(layout.num_cells)
    for weight, part in zip(weights, parts, strict=True):
        correlation += weight * part.advised(sequences)
    concept, *others = {plan.concept for plan in plans}
    objective = np.mean([plan._objective for plan in plans], axis=0)
    return CorrelationPlan(
        model, layout, correlation, "efcce" if others else concept, objective
    )
