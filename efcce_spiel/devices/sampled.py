"""The kind of device that a sampled run makes. It walks its game only if it must."""

import dataclasses
import functools
import os
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from efcce_spiel.adapter.handle import GameHandle
from efcce_spiel.adapter.record import GameRecord
from efcce_spiel.adapter.walk import WalkOptions
from efcce_spiel.devices import csv_files
from efcce_spiel.devices.distribution import Distribution, Lookup, draw_rows
from efcce_spiel.devices.listed import Listed
from efcce_spiel.devices.plays import unless_refused
from efcce_spiel.games.memory import raw_state
from efcce_spiel.policies.hashed import (
    HashedMixture,
    HashedPolicy,
    merge,
    other_actions,
)
from efcce_spiel.policies.joint import check_weights
from efcce_spiel.policies.reading import Mixture, describe
from efcce_spiel.sequence_form import form, hashing, infoset_table
from efcce_spiel.sequence_form.form import GameLike, SequenceForm, handle_of
from efcce_spiel.sequence_form.infoset_table import ABSENT, InfosetTable
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.table_passes import to_behaviours
from efcce_spiel.support import archive
from efcce_spiel.support.errors import GameError
from efcce_spiel.support.files import Path
from efcce_spiel.support.text import counted

FORMAT = "efcce_spiel.sampled_device"


class Sampled(Distribution):
    """Holds the infosets that were met, and elsewhere plays uniformly."""

    def __init__(
        self, hashed: HashedMixture, options: WalkOptions = form.DEFAULT_WALK
    ) -> None:
        super().__init__(hashed.record.name, hashed.record.num_players, "efcce")
        self._hashed, self._options = hashed, options
        self._mixture: Mixture | None = None

    @property
    def game(self) -> pyspiel.Game:
        return self._hashed.record.handle().game

    def count(self) -> int:
        return len(self._hashed.weights)

    def summary(self) -> str:
        return counted(self.count(), "sampled component")

    def components(self) -> Iterator[tuple[float, Policy]]:
        for component, weight in enumerate(self._hashed.weights.tolist()):
            yield weight, HashedPolicy(self._hashed, component)

    def draw(self, rng: np.random.Generator) -> int:
        return int(rng.choice(self.count(), p=self._hashed.weights))

    def find(self, state: pyspiel.State, player: int | None) -> tuple[Hashable, str]:
        decision = self._hashed.decision_at(state, player)
        return decision, decision.key

    def advice(self, component: Any, infoset: Any) -> tuple[Any, np.ndarray]:
        return infoset.actions, self._hashed.odds(component, infoset)

    def pure_policy(self, rng: np.random.Generator) -> Policy:
        return HashedPolicy(self._hashed, self.draw(rng), int(rng.integers(2**63)))

    def lookup(self, game: GameLike) -> tuple[GameHandle, Lookup]:
        hashed, given = self._hashed, handle_of(game)
        own = hashed.record.confirmed(given.game, "The device")
        handle = (own if own.by_history else given).for_sampling()
        rows = np.ascontiguousarray(hashed.behaviours)
        draw = functools.partial(draw_rows, hashed.weights, rows)
        has_other_keys = handle.by_history and not own.by_history
        return handle, Lookup(hashed.table, draw, has_other_keys=has_other_keys)

    def by_hashes(self, game: GameLike | None) -> HashedMixture:
        if game is None:
            return self._hashed
        # With sampled chance, an edited game passes for ours. So play the given one.
        handle = self._hashed.record.confirmed(handle_of(game).game, "The device")
        return dataclasses.replace(self._hashed, record=GameRecord(handle))

    def save_csv(self, path: Path) -> None:
        self._hashed.record.handle()  # Without its game, plays are no way out either.
        with unless_refused():
            return super().save_csv(path)
        csv_files.write_met(path, self._hashed)

    @property
    def model(self) -> Model:
        return self.mixture.model

    @property
    def mixture(self) -> Mixture:
        try:
            if self._mixture is None:
                self._mixture = _on_tree(self._hashed, self._walked(self.game))
        except GameError as error:
            raise type(error)(
                "This needs the game's whole tree, which a sampled device does not "
                "hold. Without it, the device can be estimated, described, sampled, "
                f"played, and saved as .npz or .csv. {error}"
            ) from error
        return self._mixture

    def on(self, game: GameLike) -> Distribution:
        game = game if isinstance(game, SequenceForm) else handle_of(game).game
        given = self._hashed.record.confirmed(handle_of(game).game, "The device")
        if self._mixture is not None and self.model.is_made_from(given.game):
            return self
        return Listed(_on_tree(self._hashed, self._walked(game)), self.concept)

    def _walked(self, game: GameLike) -> Model:
        """Returns the game's model, with the history for keys if the device has it."""
        handle = handle_of(game)
        if self._hashed.record.handle().by_history and not handle.by_history:
            return form.walked(GameHandle(handle.game, by_history=True), self._options)
        return form.model_of(game, self._options)

    def save(self, path: Path) -> None:
        hashed = self._hashed
        members = hashed.record.members() | infoset_table.table_members(hashed.table)
        members |= {"weights": hashed.weights, "behaviours": hashed.behaviours}
        archive.write_archive(path, FORMAT, members, version=hashed.record.version)


def mix(game: GameLike, weights: Sequence[float], parts: Sequence[Sampled]) -> Sampled:
    """Returns a mixture of sampled devices, all of which must be for `game`."""
    return Sampled(merge(weights, [part.by_hashes(game) for part in parts]))


def load(path: Path, game: GameLike | None, options: WalkOptions) -> Sampled:
    members = archive.read_archive(path, FORMAT)
    with archive.blaming(path):
        record = GameRecord.from_members(members)
        infoset_table.read_infosets(table := InfosetTable(record.num_players), members)
        weights = archive.checked_array(members["weights"], np.float64, (None,))
        shape = len(weights), table.num_sequences
        behaviours = archive.checked_array(members["behaviours"], np.float32, shape)
        for row in behaviours:
            error = np.abs(to_behaviours(table, row[None].copy()) - row).max()
            if row.min() < 0 or error > 1e-5:
                raise ValueError("a policy's probabilities do not sum to 1")
        weights = check_weights(weights.tolist())
        hashed = HashedMixture(record, table, weights, behaviours)
    if game is not None:
        record.confirmed(handle_of(game).game, os.fspath(path))
    return Sampled(hashed, options)


def string_hashes(players: np.ndarray, states: list[Any]) -> np.ndarray:
    """Returns the hashes of the game's own strings at some states of these players.

    A device keeps those, if it was made before the strings were seen to conflict.
    """
    pairs = zip(states, players.tolist(), strict=True)
    strings = [raw_state(state).information_state_string(p) for state, p in pairs]
    return hashing.infoset_hashes(players, strings)


def _on_tree(hashed: HashedMixture, model: Model) -> Mixture:
    """Returns a sampled device on a walked game, uniform where it has no policy."""
    tree, (branches, decisions) = model.tree, model.player_branches
    if model.handle.by_history and not hashed.record.handle().by_history:
        hashes = string_hashes(tree.players[tree.decisions], model.states)
    else:
        hashes = infoset_table.hashes_of(tree)
    found = hashed.table.find(hashes)
    places = hashed.table.places[found[found != ABSENT]]
    known = tree.decisions[found != ABSENT]
    for infoset in known[np.diff(tree.first_branch)[known] != places["num_actions"]]:
        raise other_actions(describe(model, infoset))
    held = found[decisions] != ABSENT
    branches, decisions = branches[held], decisions[held]
    columns = hashed.table.places["first_sequence"][found[decisions]]
    columns += branches - tree.first_branch[tree.decisions[decisions]]
    behaviours = np.zeros((len(hashed.weights), model.num_sequences))
    behaviours[:, model.numbering.sequences[branches]] = hashed.behaviours[:, columns]
    for behaviour in behaviours:
        behaviour[:] = model.behaviour(behaviour)
    return Mixture(model, hashed.weights, behaviours)
