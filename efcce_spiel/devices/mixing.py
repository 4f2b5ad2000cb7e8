"""Whatever `evaluate` takes, as one distribution. A mixture of devices stays exact."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from efcce_spiel.adapter.walk import SampledChanceError
from efcce_spiel.adapter.walker import TooLargeError
from efcce_spiel.devices import correlation_plan, sampled
from efcce_spiel.devices.distribution import Distribution, OnTree
from efcce_spiel.devices.listed import Listed
from efcce_spiel.devices.markov import OnGraph
from efcce_spiel.evaluation.running import RunningSums
from efcce_spiel.markov import policies as markov_policies
from efcce_spiel.markov.advice import Advice
from efcce_spiel.markov.game import MarkovGame, instead_of_tree, markov_model_of
from efcce_spiel.markov.model import MarkovModel
from efcce_spiel.policies.hashed import HashedPolicy, merge
from efcce_spiel.policies.joint import JointPolicy, Part, WholeDevice, flatten
from efcce_spiel.policies.joint_actions import JointArray
from efcce_spiel.policies.reading import Mixture, read_array, read_policies
from efcce_spiel.sequence_form.form import (
    DEFAULT_WALK,
    GameLike,
    SequenceForm,
    form_of,
    model_of,
)
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.support.errors import GameError, warn

Parts = list[tuple[float, Part]]


def mix(game: GameLike, parts: Parts) -> Distribution:
    """Returns the distribution that draws one of `parts`, and then draws from that.

    It lists their components on the game's tree, with three exceptions. If a part is a
    correlation plan that is too long to list, it is a correlation plan too. Sampled
    devices stay sampled if their game can't be walked. And `tree_or_graph` may pick
    the graph of a Markov game.
    """
    try:
        model = tree_or_graph(game, parts)
    except (TooLargeError, SampledChanceError):
        tables = [_as_sampled(part) for _, part in parts]
        if None in tables:
            raise
        hashed = [each.by_hashes(game) for each in tables if each]
        return sampled.Sampled(merge([weight for weight, _ in parts], hashed))
    if isinstance(model, MarkovModel):
        return on_graph(model, game, parts)
    weights, held = zip(*_on_tree(model, game, parts, False), strict=True)
    is_listed = all(each.count() is not None for each in held)
    return (_joined if is_listed else mix_on_tree)(np.array(weights), held, "efcce")


def mix_on_tree(weights: np.ndarray, held: Sequence[OnTree], concept: str) -> OnTree:
    """Returns a correlation plan if a part is one, and else a list of components."""
    if any(isinstance(each, correlation_plan.CorrelationPlan) for each in held):
        return correlation_plan.mix(weights, held)
    return _joined(weights, held, concept)


def _joined(weights: np.ndarray, held: Sequence[OnTree], concept: str) -> Listed:
    listed = [each.mixture for each in held]
    shares = [
        weight * each.weights for weight, each in zip(weights, listed, strict=True)
    ]
    behaviours = np.concatenate([each.behaviours for each in listed])
    return Listed(Mixture(held[0].model, np.concatenate(shares), behaviours), concept)


def tree_or_graph(game: GameLike, parts: Parts) -> Model | MarkovModel:
    """Picks the graph if one is given or the tree is too large, and else the tree."""
    held = [part._distribution for _, part in parts if isinstance(part, WholeDevice)]
    is_sampled = any(_as_sampled(part) for _, part in parts)
    if isinstance(game, SequenceForm) or not all(isinstance(h, OnGraph) for h in held):
        return model_of(game)
    if held:
        return held[0].confirmed(game, "The device", DEFAULT_WALK).model
    if isinstance(game, MarkovGame) and not is_sampled:
        return markov_model_of(game)
    try:
        return model_of(game)
    except TooLargeError as refused:
        if is_sampled:
            raise
        return markov_model_of(instead_of_tree(game, refused))


def on_graph(model: MarkovModel, game: GameLike, parts: Parts) -> OnGraph:
    """Returns the mixture of some policies and Markov devices."""
    mixed, concepts = list[tuple[float, Advice]](), set()
    for weight, part in parts:
        if isinstance(part, WholeDevice):
            if part._distribution.model.fingerprint != model.fingerprint:
                raise GameError(
                    "These Markov devices are for different games or keys, so they "
                    "can't be mixed. Solve one MarkovGame for all of them."
                )
            mixed += [
                (weight * share, advice) for share, advice in part._distribution.parts
            ]
            concepts.add(part._distribution.concept)
    weights, joints = flatten(
        [each for each in parts if not isinstance(each[1], WholeDevice)]
    )
    if joints:
        advices = markov_policies.read_policies(model, joints, game)
        mixed += zip(weights.tolist(), advices, strict=True)
    concept = "efce" if concepts == {"efce"} and not joints else "efcce"
    return OnGraph(model, [each for each in mixed if each[0] > 0], concept)


def add_parts(
    running: RunningSums, game: Any, parts: Parts, are_iterates: bool = False
) -> None:
    """Adds `parts` by their weights. A solver's iterates are all read before that.

    So a faulty iterate leaves nothing half added, while `evaluate` holds only one
    policy at a time.
    """
    read = _on_tree(running.model, game, parts, are_iterates)
    for (weight, held), (_, part) in zip(
        list(read) if are_iterates else read, parts, strict=True
    ):
        if isinstance(part, JointPolicy):
            running.add(held.mixture.behaviours, np.array([weight]))
        else:
            running.add_sums(held.sums(running.sums), weight)


def mixture_on_tree(
    model: Model, game: Any, parts: Parts, are_iterates: bool
) -> Mixture:
    """Reads all components of `parts` now, so that they may change afterwards."""
    weights, held = zip(*_on_tree(model, game, parts, are_iterates), strict=True)
    return _joined(np.array(weights), held, "efcce").mixture


def holds_a_plan(parts: Parts) -> bool:
    """Says whether a part has no list of components to ask, or only a costly one."""
    held = (part._distribution for _, part in parts if isinstance(part, WholeDevice))
    return any(isinstance(each, correlation_plan.CorrelationPlan) for each in held)


def _on_tree(
    model: Model, game: Any, parts: Parts, are_iterates: bool
) -> Iterator[tuple[float, OnTree]]:
    joints = [part for _, part in parts if isinstance(part, JointPolicy)]
    behaviours = read_policies(model, joints, game, are_iterates)
    for weight, part in parts:
        if isinstance(part, JointPolicy):
            yield weight, _listed(model, [1.0], [next(behaviours)])
        elif isinstance(part, JointArray):
            yield weight, Listed(read_array(model, part), "efcce")
        else:
            yield weight, _device_on_tree(model, game, part)


def _device_on_tree(model: Model, game: Any, device: WholeDevice) -> OnTree:
    """A device for another tree is read as policies, by the strings of its infosets."""
    refusal = None
    try:
        held = device._distribution.on_tree(form_of(model))
        if held.model.tree.fingerprint == model.tree.fingerprint:
            return held
    except GameError as error:
        refusal = error
    weights, joints = flatten([(1.0, device)])
    try:
        listed = _listed(model, weights, read_policies(model, joints, game, True))
    except ValueError as error:
        raise (refusal or error) from None
    if refusal is not None:
        warn(f"{refusal} Its policies are played here all the same.")
    return listed


def _listed(model: Model, weights: Any, behaviours: Iterable[np.ndarray]) -> Listed:
    mixture = Mixture(model, np.array(weights), np.array(list(behaviours)))
    return Listed(mixture, "efcce")


def _as_sampled(part: Part) -> sampled.Sampled | None:
    """Returns a sampled device or policy as a distribution, and None for all else."""
    if isinstance(part, WholeDevice):
        held = part._distribution
        return held if isinstance(held, sampled.Sampled) else None
    policy = part.parts[0] if isinstance(part, JointPolicy) and not part.is_split else 0
    hashed = policy.as_mixture() if isinstance(policy, HashedPolicy) else None
    return None if hashed is None else sampled.Sampled(hashed)
