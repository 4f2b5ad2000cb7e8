"""The kind of device that advises by step and position."""

import dataclasses
import functools
import random
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pyspiel
from open_spiel.python.policy import Policy

from efcce_spiel.adapter.states import keyed_state, not_to_move
from efcce_spiel.adapter.walk import WalkOptions
from efcce_spiel.adapter.walker import TooLargeError
from efcce_spiel.describing.on_graph import Inducted
from efcce_spiel.describing.source import FigureSource
from efcce_spiel.devices.distribution import Distribution, OnTree
from efcce_spiel.devices.listed import Listed
from efcce_spiel.devices.markov_listing import list_on_tree
from efcce_spiel.evaluation.report import Report
from efcce_spiel.games.conversion import unconverted
from efcce_spiel.markov import files, scoring
from efcce_spiel.markov.advice import Advice, Changes, check_fit, read_changes
from efcce_spiel.markov.files import SavedGame
from efcce_spiel.markov.model import MarkovModel
from efcce_spiel.markov.moves import joint_action
from efcce_spiel.markov.past import Past, PastReader
from efcce_spiel.policies.joint import check_weights
from efcce_spiel.sequence_form.form import (
    DEFAULT_WALK,
    GameLike,
    SequenceForm,
    model_of,
    same_model,
)
from efcce_spiel.sequence_form.triggers import CONCEPTS
from efcce_spiel.support import archive
from efcce_spiel.support.errors import check_choice
from efcce_spiel.support.files import Path
from efcce_spiel.support.text import counted


@dataclasses.dataclass
class _EpisodeDraw:
    """The part of a mixture, and the seed of all steps' draws.

    `known` has each player's action, for the kinds of advice, steps and positions at
    which it has been worked out.
    """

    part: int
    seed: int
    known: dict[Any, tuple[int, ...]] = dataclasses.field(default_factory=dict)


class OnGraph(Distribution):
    """Draws one of its `parts` before play, and from it a move at each step."""

    FORMAT = "efcce_spiel.markov_device"

    def __init__(
        self, model: MarkovModel, parts: Sequence[tuple[float, Advice]], concept: str
    ) -> None:
        super().__init__(model.name, len(model.player_names), concept)
        self.model, self.parts = model, parts

    def __reduce__(self) -> tuple[Any, ...]:
        return OnGraph, (self.model, self.parts, self.concept)

    @property
    def game(self) -> pyspiel.Game:
        return self.model.handle.game

    def summary(self) -> str:
        positions = counted(len(self.model.graph.sizes), "position")
        mixture = f"{len(self.parts):,} parts with " * (len(self.parts) > 1)
        return f"{mixture}advice at {positions}" + ", with threats" * self.has_threats

    @property
    def has_threats(self) -> bool:
        return any(advice.threats for _, advice in self.parts)

    def draw(self, rng: np.random.Generator) -> _EpisodeDraw:
        part = rng.choice(len(self.parts), p=[weight for weight, _ in self.parts])
        return _EpisodeDraw(int(part), int(rng.integers(2**63)))

    def find(self, state: pyspiel.State, player: int | None) -> Hashable:
        player = state.current_player() if player is None else player
        own = unconverted(state)
        is_due = player >= 0 and (
            state.is_simultaneous_node() or state.current_player() == player
        )
        if not is_due or own.is_terminal():
            raise not_to_move(state, player)
        step, position = self.model.locate(state)
        if not any(self.model.actions[position][player : player + 1]):
            raise not_to_move(state, player)
        return step, position, player, self._past_of(state) if self.has_threats else ()

    @functools.cached_property
    def _past_of(self) -> PastReader:
        return PastReader(self.model)

    def key(self, state: pyspiel.State, player: int, infoset: Any) -> str:
        keyed = keyed_state(self.model.handle, state, player)
        return keyed.information_state_string(player)

    def advice(self, component: _EpisodeDraw, infoset: Any) -> tuple[Any, np.ndarray]:
        step, position, player, past = infoset
        joint = self._joint(
            component, self._kind_after(component, past), step, position
        )
        return [joint[player]], np.ones(1)

    def _kind_after(self, draw: _EpisodeDraw, past: Past) -> int:
        """Returns which of the `Advice.kinds` is in force."""
        if self.parts[draw.part][1].threats:
            for step, (position, played) in enumerate(past):
                if (advised := self._joint(draw, 0, step, position)) != played:
                    return 1 + int(np.not_equal(advised, played).argmax())
        return 0

    def _joint(
        self, draw: _EpisodeDraw, kind: int, step: int, position: int
    ) -> tuple[int, ...]:
        """All players' actions at a step come from one draw, which the seed decides."""
        if (joint := draw.known.get((kind, step, position))) is None:
            advice = self.parts[draw.part][1].kinds[kind]
            _, moves, odds = advice.entries(step, np.array([position]))
            rng = random.Random((draw.seed << 32 | step) << 32 | position)
            (move,) = rng.choices(moves.tolist(), odds.tolist())
            joint = tuple(joint_action(self.model.actions[position], move))
            draw.known[kind, step, position] = joint
        return joint

    def pure_policy(self, rng: np.random.Generator) -> Policy:
        return _DrawnPolicy(self, self.draw(rng))

    def report(self, game: GameLike) -> Report:
        if isinstance(game, SequenceForm):
            return super().report(game)
        held = self.confirmed(game, "The device", DEFAULT_WALK)
        return scoring.score(held.model, held.parts)

    def figures(
        self, game: GameLike | None, seed: int, seconds: float, options: WalkOptions
    ) -> FigureSource:
        if isinstance(game, SequenceForm):
            return super().figures(game, seed, seconds, options)
        held = self.confirmed(game, "The device", options)
        return Inducted(held.model, held.parts, self.summary())

    def on_tree(self, game: GameLike | None = None) -> OnTree:
        if isinstance(game, SequenceForm):
            tree = same_model(model_of(game), self.model.game, "The form")
            return Listed(list_on_tree(self.model, self.parts, tree), self.concept)
        self.confirmed(game, "The device", DEFAULT_WALK)
        return self._listed

    @functools.cached_property
    def _listed(self) -> Listed:
        try:
            tree = model_of(self.model.game)
        except TooLargeError as error:
            raise TooLargeError(
                "This needs the game's whole tree. Without it, a Markov device can be "
                f"evaluated, described, sampled, played, and saved as .npz. {error}"
            ) from error
        return Listed(list_on_tree(self.model, self.parts, tree), self.concept)

    def confirmed(
        self, game: GameLike | None, holder: str, options: WalkOptions
    ) -> Self:
        if (
            game is None
            or (model := files.same_graph(self.model, game, holder)) is self.model
        ):
            return self
        parts = [
            (weight, Advice(model.graph, *part.all_changes))
            for weight, part in self.parts
        ]
        return type(self)(model, parts, self.concept)

    def members(self) -> dict[str, Any]:
        members = files.game_members(self.model) | {"concept": self.concept}
        members["weights"] = np.array([weight for weight, _ in self.parts])
        for index, (_, advice) in enumerate(self.parts):
            for kind, changes in enumerate(advice.all_changes):
                members |= archive.nested(_folder(index, kind), changes._asdict())
        return members

    def save(self, path: Path) -> None:
        version = 2 if self.has_threats else 1
        archive.write_archive(path, self.FORMAT, self.members(), version=version)

    @classmethod
    def from_members(cls, members: Mapping[str, Any]) -> Any:
        return _Unopened(members)


def _folder(part: int, kind: int) -> str:
    return f"advice{part}" + f"/threat{kind - 1}" * (kind > 0)


def _read_part(members: Mapping[str, Any], part: int) -> list[Changes]:
    prefix = f"advice{part}/threat"
    threats = {name.split("/")[1] for name in members if name.startswith(prefix)}
    kinds = range(1 + len(threats))
    return [read_changes(members, _folder(part, kind) + "/") for kind in kinds]


class _Unopened:
    """The contents of a file, until `confirmed` has found its game's graph."""

    def __init__(self, members: Mapping[str, Any]) -> None:
        check_choice("concept", members["concept"], CONCEPTS)
        weights = archive.checked_array(
            members["weights"], np.float64, (None,)
        ).tolist()
        self._weights, self._concept = (
            check_weights(weights).tolist(),
            members["concept"],
        )
        self._changes = [_read_part(members, part) for part in range(len(weights))]
        self._game = SavedGame(members)

    def confirmed(
        self, game: GameLike | None, holder: str, options: WalkOptions
    ) -> OnGraph:
        model = self._game.model(game, holder, options.progress)
        with archive.blaming(holder):
            for kinds in self._changes:
                if len(kinds) not in (1, 1 + len(model.player_names)):
                    raise ValueError("it does not have a threat for each player")
                for changes in kinds:
                    check_fit(changes, model.graph, model.layers.last_steps)
        advices = (Advice(model.graph, *kinds) for kinds in self._changes)
        return OnGraph(
            model, list(zip(self._weights, advices, strict=True)), self._concept
        )


class _DrawnPolicy(Policy):
    """One draw of a device, as a deterministic joint policy."""

    def __init__(self, held: OnGraph, draw: _EpisodeDraw) -> None:
        super().__init__(held.game, list(range(held.num_players)))
        self._held, self._draw = held, draw

    def action_probabilities(
        self, state: pyspiel.State, player_id: int | None = None
    ) -> dict[int, float]:
        if player_id is not None and not state.legal_actions(player_id):
            return {0: 1.0}  # OpenSpiel's convention for a player with no move.
        infoset: Any = self._held.find(state, player_id)
        (advised,), _ = self._held.advice(self._draw, infoset)
        legal = self._held.model.actions[infoset[1]][infoset[2]]
        return {action: float(action == advised) for action in legal}

    def __reduce__(self) -> tuple[Any, ...]:
        return _DrawnPolicy, (self._held, self._draw)
