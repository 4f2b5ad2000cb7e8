"""`CorrelationDevice`: an equilibrium to keep, sample and check."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from efcce_spiel.adapter.walk import WalkOptions
from efcce_spiel.devices import correlation_plan, json_files, listed, sampled
from efcce_spiel.devices.compression import compress
from efcce_spiel.devices.distribution import KINDS, Distribution
from efcce_spiel.devices.mixing import mix
from efcce_spiel.policies.joint import WholeDevice, list_parts
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.policies.writing import to_pyspiel_policies
from efcce_spiel.sequence_form import form
from efcce_spiel.sequence_form.form import DEFAULT_WALK, GameLike, SequenceForm
from efcce_spiel.support import archive
from efcce_spiel.support.errors import check_amount, check_count
from efcce_spiel.support.files import Path


class CorrelationDevice(WholeDevice):
    """A distribution over joint policies. It never changes.

    Before play, a mediator draws one component by its weight, and one action at each
    infoset from that component's policy. It reveals each action to its player only
    when they get there.

    Example:
      >>> import efcce_spiel as es
      >>> passes, bets = (lambda state: 0), (lambda state: 1)
      >>> device = es.CorrelationDevice("kuhn_poker", [(0.25, passes), (0.75, bets)])
      >>> device.save("kuhn.npz")
      >>> [weight for weight, policy in es.CorrelationDevice.load("kuhn.npz")]
      [0.25, 0.75]
    """

    _distribution: Distribution

    def __init__(self, game: GameLike, components: Any) -> None:
        """Takes a game or its form, and anything that `evaluate` takes as a device."""
        self._distribution = mix(game, list_parts(components))

    @property
    def game(self) -> pyspiel.Game:
        """The turn-based game that the policies are for."""
        return self._distribution.game

    @property
    def form(self) -> SequenceForm:
        return form.form_of(self._distribution.on_tree().model)

    def __len__(self) -> int:
        return self._distribution.count() or len(self._listed().weights)

    def _listed(self) -> Mixture:
        return self._distribution.on_tree().mixture

    def __bool__(self) -> bool:
        return True  # Or Python would count the components.

    def __iter__(self) -> Iterator[tuple[float, Policy]]:
        return self._distribution.components()

    def __repr__(self) -> str:
        held = self._distribution
        return f"<CorrelationDevice of {held.summary()} for {held.name}>"

    def sample(self, rng: np.random.Generator | int) -> Policy:
        """Draws a deterministic joint policy, with a numpy generator or a seed."""
        return self._distribution.pure_policy(np.random.default_rng(rng))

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
        seconds, concept = check_amount("seconds", seconds), self._distribution.concept
        mixture = compress(self._listed(), concept, max_components, seconds)
        return device_of(listed.Listed(mixture, concept))

    def to_pyspiel(self) -> list[tuple[float, pyspiel.TabularPolicy]]:
        """Returns the device as `pyspiel.cce_dist` takes it."""
        model, weights, behaviours = self._listed()
        policies = to_pyspiel_policies(model, behaviours)
        return list(zip(weights.tolist(), policies, strict=True))

    def save(self, path: Path) -> None:
        """Writes the device atomically: as .json or .csv by name, or else binary."""
        name, held = os.fspath(path).lower(), self._distribution
        if name.endswith(".json"):
            json_files.write_json(path, self._listed(), held.concept)
        elif name.endswith(".csv"):
            held.save_csv(path)
        else:
            held.save(path)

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

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Older pickles hold the parts of a distribution in place of one."""
        if "_hashed" in state:
            held = sampled.Sampled(state["_hashed"], state["_options"])
            state = {"_distribution": held}
        elif "_mixture" in state:
            parts = state.pop("_mixture"), state.pop("_concept")
            state["_distribution"] = listed.Listed(*parts)
        vars(self).update(state)


def load_device(
    path: Path, game: GameLike | None, options: WalkOptions
) -> CorrelationDevice:
    """Does what `CorrelationDevice.load` does. `options` are for any walk."""
    name = os.fspath(path)
    if name.lower().endswith(".json"):
        return device_of(listed.Listed(*json_files.read_json(path, game, options)))
    if name.lower().endswith(".csv"):
        raise ValueError(
            f"{name} can't be loaded: CSV is for export only. Save the device as "
            ".json or .npz."
        )
    kind = KINDS.get(archive.format_of(path), listed.Listed)
    members = archive.read_archive(path, kind.FORMAT)  # It refuses any other file.
    with archive.blaming(path):
        held = kind.from_members(members)
    return device_of(held.confirmed(game, name, options))


def device_of(distribution: Distribution) -> CorrelationDevice:
    device = CorrelationDevice.__new__(CorrelationDevice)
    device._distribution = distribution
    return device


def distribution_of(device: CorrelationDevice) -> Distribution:
    return device._distribution


def as_distribution(given: Any) -> Distribution | None:
    """Returns what a user's device holds, or None if they gave policies instead."""
    return given._distribution if isinstance(given, CorrelationDevice) else None


def unpickle_correlation_plan(members: dict[str, Any]) -> CorrelationDevice:
    """Older pickles call this, through `_moved.py`."""
    return device_of(correlation_plan.from_members(members))
