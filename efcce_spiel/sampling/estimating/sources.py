"""Whatever `evaluate` takes, as behaviours that a traversal can read."""

import contextlib
import copy
import functools
import itertools
import pickle
from collections.abc import Callable
from typing import Any, Self

import joblib
import numpy as np

from efcce_spiel.adapter.handle import GameHandle
from efcce_spiel.devices.device import as_distribution
from efcce_spiel.devices.distribution import Lookup, draw_rows
from efcce_spiel.devices.mixing import holds_a_plan, mix
from efcce_spiel.devices.sampled import Sampled, string_hashes
from efcce_spiel.games.loading import errors_kept_off_stderr
from efcce_spiel.policies.answers import TOLERANCE, is_uniform
from efcce_spiel.policies.hashed import HashedPolicy, other_actions
from efcce_spiel.policies.joint import flatten, list_parts
from efcce_spiel.policies.kinds import joint_readers
from efcce_spiel.policies.reader import MissingEntryError, PolicyReader
from efcce_spiel.policies.turn import Turn, probing_plays, turn_at
from efcce_spiel.sampling.drawing.cache import Reviewer
from efcce_spiel.sampling.drawing.traversal import MISSING, UNSURE
from efcce_spiel.sequence_form.form import GameLike, handle_of
from efcce_spiel.sequence_form.infoset_table import ABSENT
from efcce_spiel.support import clock
from efcce_spiel.support.arrays import grown

# A policy is asked again at this many further nodes of its infosets: all, in a game the
# size of Leduc poker. After them, at each infoset's second and at one in `_RARELY`.
_FIRST_REVIEWS, _RARELY = 4000, 16

# An unpacker rebuilds a source in a worker. It gives None if that one differs.
Unpacker = Callable[[GameHandle], "Source | None"]


def source_of(game: GameLike, device: Any) -> tuple[GameHandle, "Source"]:
    """Returns the game with the keys that `evaluate` would use, and the device."""
    distribution = as_distribution(device)
    if isinstance(device, HashedPolicy) and (alone := device.as_mixture()):
        distribution = Sampled(alone)  # Its table is far quicker than asking it.
    parts = [] if distribution else list_parts(device)
    if holds_a_plan(parts):  # A list of its components might not be exact.
        with contextlib.suppress(MissingEntryError):
            distribution = mix(game, parts)
    if distribution is not None:
        handle, lookup = distribution.lookup(game)
        return handle, Source(lookup)
    weights, joints = flatten(parts)
    handle = handle_of(game).for_sampling()
    return handle, _Asked(handle, weights, joint_readers(joints, handle, game, False))


class Source:
    """A device for a `NodeCache` and its traversals. It finds infosets by their hashes.

    Attributes:
      behaviours: (components, sequences or more) float32. `locate` and `draw` may
        replace it.
      most_draws: How many components `draw` can give at once.
      deadline: Past this time, a slow `locate` raises `OutOfTimeError`.
      review: If it is set, the cache shows it further nodes of known infosets.
    """

    most_draws = deadline = np.inf
    review: Reviewer | None = None

    def __init__(self, lookup: Lookup) -> None:
        self._lookup, self.most_draws = lookup, lookup.most_draws

    def locate(self, described: np.ndarray, states: list[Any]) -> np.ndarray:
        """Returns where each infoset starts in `behaviours`, or `ABSENT`."""
        table, hashes = self._lookup.table, described["hash"]
        if self._lookup.has_other_keys:
            hashes = string_hashes(described["player"], states)
        found = table.find(hashes)
        places = table.places[found[found != ABSENT]]
        if np.any(places["num_actions"] != described["num_actions"][found != ABSENT]):
            raise other_actions("one of its infosets")
        found[found != ABSENT] = places["first_sequence"]
        return found

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Returns rows of `behaviours`, drawn independently by weight."""
        self.behaviours, rows = self._lookup.draw(rng, count)
        return rows

    def forget(self) -> None:
        """Is called when the infosets located so far will not be read again."""

    def reports_missing(self) -> bool:
        """Says whether uniform play that was marked `UNSURE` is a policy's own."""
        return True

    def fresh(self) -> Self:
        """Returns a copy that shares nothing that sampling writes to."""
        return copy.copy(self)

    def on_histories(self) -> "Source":
        """Returns the device for a handle that has gone from strings to histories."""
        return Source(self._lookup._replace(has_other_keys=True))

    def pack(self, handle: GameHandle) -> Unpacker | None:
        """Returns what a worker needs, or None if it can't be sent."""
        return self._unpacked

    def _unpacked(self, handle: GameHandle) -> "Source":
        return self


class _Asked(Source):
    """Policies that are asked at each infoset when it is first met."""

    def __init__(
        self, handle: GameHandle, weights: np.ndarray, readers: list[list[PolicyReader]]
    ) -> None:
        """Takes a reader for each component and player."""
        self.behaviours = np.zeros((len(weights), 0), np.float32)
        self._handle, self._weights, self._readers = handle, weights, readers
        # For each player, the components that each reader plays in.
        self._seats: list[dict[PolicyReader, list[int]]] = [{} for _ in readers[0]]
        for component, by_player in enumerate(readers):
            for seats, reader in zip(self._seats, by_player, strict=True):
                seats.setdefault(reader, []).append(component)
        if any(reader.kind == "code" for seats in self._seats for reader in seats):
            self.review = self._review
        self._with_missing, self._unsure = set[PolicyReader](), set[PolicyReader]()
        self._used, self._num_reviews, self._reviewed = 0, 0, set[int]()

    def locate(self, described: np.ndarray, states: list[Any]) -> np.ndarray:
        rows = self._used + np.cumsum(described["num_actions"], dtype=np.int64)
        self._used, rows = int(rows[-1]), rows - described["num_actions"]
        self.behaviours = grown(self.behaviours, self._used)
        for row, state in zip(rows.tolist(), states, strict=True):
            turn = turn_at(self._handle, state)
            for reader, components in self._seats[turn.player].items():
                clock.check(self.deadline)
                entries = self._entries(reader, turn)
                for component in components:
                    self.behaviours[component, row : row + len(turn.legal)] = entries
        return rows

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return draw_rows(self._weights, self.behaviours, rng, count)[1]

    def _entries(self, reader: PolicyReader, turn: Turn) -> Any:
        if (odds := reader.read(turn)) is None:
            self._with_missing.add(reader)
            return MISSING
        if reader.kind != "table" and len(odds) > 1 and is_uniform(odds):
            self._unsure.add(reader)
            return UNSURE
        return odds if odds[0] >= 0 else [0.0, *odds[1:]]

    def _review(self, rows: np.ndarray, states: list[Any]) -> None:
        for row, state in zip(rows.tolist(), states, strict=True):
            self._num_reviews += 1
            is_due = self._num_reviews <= _FIRST_REVIEWS or row not in self._reviewed
            if is_due or self._num_reviews % _RARELY == 0:
                self._reviewed.add(row)
                self._confirm(turn_at(self._handle, state), row)

    def _confirm(self, turn: Turn, row: int) -> None:
        size = len(turn.legal)
        for reader, components in self._seats[turn.player].items():
            if reader.kind == "code":
                clock.check(self.deadline)
                odds = self.behaviours[components[0], row : row + size].tolist()
                odds = [1 / size] * size if odds[0] == UNSURE else odds
                reader.confirm(turn, None if odds[0] == MISSING else odds)

    def forget(self) -> None:
        self._used, self._reviewed = 0, set()

    def reports_missing(self) -> bool:
        """A policy that has said "no entry" somewhere is taken not to fill any in."""
        silent = self._unsure - self._with_missing
        return all(reader.is_uniform_by_default for reader in silent)

    def fresh(self) -> Self:
        return type(self)(self._handle, self._weights, self._readers)

    def on_histories(self) -> Self:
        return self

    def pack(self, handle: GameHandle) -> Unpacker | None:
        """Each worker gets a copy, also on a thread: a policy may not be shared."""
        answers = self._probed(handle)
        parts = self._weights, self._readers
        try:
            data = pickle.dumps(joblib.wrap_non_picklable_objects(parts, False))
            with errors_kept_off_stderr():
                pickle.loads(data)
        except Exception:  # Pickling a user's policy may raise anything.
            return None
        return functools.partial(_unpack_policies, data, answers)

    def _probed(self, handle: GameHandle) -> np.ndarray:
        """Returns the policies' answers in some seeded plays, back to back."""
        found: list[float] = []
        for turn in itertools.chain(*probing_plays(handle)) if self.review else ():
            for reader in self._seats[turn.player] if turn.legal else ():
                if reader.kind == "code":
                    found += reader.ask(turn) or [MISSING] * len(turn.legal)
        return np.array(found)


def _unpack_policies(
    data: bytes, answers: np.ndarray, handle: GameHandle
) -> Source | None:
    """A function's module may hold other data here, so its answers are compared."""
    try:
        source = _Asked(handle, *pickle.loads(data))
        is_same = np.allclose(source._probed(handle), answers, rtol=0, atol=TOLERANCE)
    except Exception:  # Importing or running a user's code may raise anything.
        return None
    return source if is_same else None
