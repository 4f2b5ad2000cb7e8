"""The kind of device that a sampled run makes. It walks its game only if it must."""

import contextlib
import dataclasses
import functools
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, Self

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from efcce_spiel.adapter.handle import GameHandle
from efcce_spiel.adapter.record import GameRecord
from efcce_spiel.adapter.walk import SampledChanceError, WalkOptions, walk_seconds
from efcce_spiel.adapter.walker import TooLargeError
from efcce_spiel.describing.played import Played
from efcce_spiel.describing.source import FigureSource
from efcce_spiel.devices import csv_files
from efcce_spiel.devices.distribution import Distribution, Lookup, draw_rows
from efcce_spiel.devices.listed import Listed, read_components
from efcce_spiel.games.memory import raw_state
from efcce_spiel.policies.hashed import HashedMixture, HashedPolicy, other_actions
from efcce_spiel.policies.reading import Mixture, describe
from efcce_spiel.sequence_form import form, hashing, infoset_table
from efcce_spiel.sequence_form.form import GameLike, SequenceForm, handle_of
from efcce_spiel.sequence_form.infoset_table import ABSENT, InfosetTable
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.support import archive
from efcce_spiel.support.errors import GameError, warn
from efcce_spiel.support.files import Path
from efcce_spiel.support.progress import say
from efcce_spiel.support.text import counted

_WALK_SECONDS = 60.0  # `describe` walks the game if that takes no longer.
_WORTH_A_NOTICE = 10.0


class Sampled(Distribution):
    """Holds the infosets that were met, and elsewhere plays uniformly."""

    FORMAT = "efcce_spiel.sampled_device"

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

    def find(self, state: pyspiel.State, player: int | None) -> Hashable:
        return self._hashed.decision_at(state, player)

    def key(self, state: pyspiel.State, player: int, infoset: Any) -> str:
        return infoset.key

    def advice(self, component: Any, infoset: Any) -> tuple[Any, np.ndarray]:
        return infoset.actions, self._hashed.odds(infoset)[component]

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
        """Returns its components, to be played in `game`, which must be its game."""
        if game is None:
            return self._hashed
        # With sampled chance, an edited game passes for ours. So play the given one.
        handle = self._hashed.record.confirmed(handle_of(game).game, "The device")
        return dataclasses.replace(self._hashed, record=GameRecord(handle))

    def figures(
        self, game: GameLike | None, seed: int, seconds: float, options: WalkOptions
    ) -> FigureSource:
        """The figures are exact if the game is soon walked, and else sampled."""
        if isinstance(game, SequenceForm):
            return super().figures(game, seed, seconds, options)
        hashed = self.by_hashes(game)
        with _unless_refused():
            wait = walk_seconds(hashed.record.handle(), options.max_nodes)
            if _WORTH_A_NOTICE < wait <= _WALK_SECONDS:
                say(f"efcce_spiel: walking the game takes about {wait:.0f} s.")
            if wait <= _WALK_SECONDS:
                return super().figures(game, seed, seconds, options)
        return Played(hashed, seed, seconds, options.progress)

    def save_csv(self, path: Path) -> None:
        self._hashed.record.handle()  # This fails if the game is not at hand.
        with _unless_refused():
            return super().save_csv(path)
        csv_files.write_met(path, self._hashed)

    def on_tree(self, game: GameLike | None = None) -> Listed:
        if game is not None:
            game = game if isinstance(game, SequenceForm) else handle_of(game).game
            given = self._hashed.record.confirmed(handle_of(game).game, "The device")
            if not (self._mixture and self._mixture.model.is_made_from(given.game)):
                return Listed(_on_tree(self._hashed, self._walked(game)), self.concept)
        try:
            if self._mixture is None:
                self._mixture = _on_tree(self._hashed, self._walked(self.game))
        except GameError as error:
            raise type(error)(
                "This needs the game's whole tree, which a sampled device does not "
                "hold. Without it, the device can be estimated, described, sampled, "
                f"played, and saved as .npz or .csv. {error}"
            ) from error
        return Listed(self._mixture, self.concept)

    def _walked(self, game: GameLike) -> Model:
        """Returns the game's model, with the history for keys if the device has it."""
        handle = handle_of(game)
        if self._hashed.record.handle().by_history and not handle.by_history:
            return form.walked(GameHandle(handle.game, by_history=True), self._options)
        return form.model_of(game, self._options)

    def confirmed(
        self, game: GameLike | None, holder: str, options: WalkOptions
    ) -> Self:
        if game is not None:
            self._hashed.record.confirmed(handle_of(game).game, holder)
        return type(self)(self._hashed, options)

    def save(self, path: Path) -> None:
        version = self._hashed.record.version
        archive.write_archive(path, self.FORMAT, self.members(), version=version)

    def members(self) -> dict[str, Any]:
        hashed = self._hashed
        members = hashed.record.members() | infoset_table.table_members(hashed.table)
        return members | {"weights": hashed.weights, "behaviours": hashed.behaviours}

    @classmethod
    def from_members(cls, members: Mapping[str, Any]) -> Self:
        record = GameRecord.from_members(members)
        infoset_table.read_infosets(table := InfosetTable(record.num_players), members)
        weights, behaviours = read_components(members, np.float32, table.num_sequences)
        for row in behaviours:
            normalised = infoset_table.to_behaviours(table, row[None].copy())
            if np.abs(normalised - row).max() > 1e-5:
                raise ValueError("a policy's probabilities do not sum to 1")
        return cls(HashedMixture(record, table, weights, behaviours))


@contextlib.contextmanager
def _unless_refused() -> Iterator[None]:
    """Lets plays take over from a walk that fails. A fault of the game is a warning."""
    try:
        yield
    except (TooLargeError, SampledChanceError):
        pass
    except GameError as error:
        warn(f"The game can't be walked, so it is sampled. {error.__cause__ or error}")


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
