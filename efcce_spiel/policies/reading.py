"""From anybody's policies to checked behaviour vectors, on a walked game."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from efcce_spiel.policies.answers import NEGLIGIBLE, TOLERANCE, check_odds, illegal
from efcce_spiel.policies.joint import JointPolicy
from efcce_spiel.policies.joint_actions import JointArray
from efcce_spiel.policies.kinds import TABULAR, joint_readers
from efcce_spiel.policies.reader import PolicyReader
from efcce_spiel.policies.turn import Turn, describe_key
from efcce_spiel.policies.writing import InfosetPolicy
from efcce_spiel.sequence_form.model import Model


class Mixture(NamedTuple):
    """A distribution over joint policies.

    Attributes:
      model: The game.
      weights: (components,) They sum to 1.
      behaviours: (components, sequences) Never written to. For `compress`, a list of
        the rows will do.
    """

    model: Model
    weights: np.ndarray
    behaviours: Any


def read_policies(
    model: Model, joints: Sequence[JointPolicy], given: Any, are_iterates: bool = False
) -> Iterator[np.ndarray]:
    """Yields each joint policy's behaviour. See `joint_readers` for the arguments."""
    known: dict[tuple[PolicyReader, int], np.ndarray] = {}  # Populations share parts.
    for readers in joint_readers(joints, model.handle, given, are_iterates):
        is_whole = all(reader is readers[0] for reader in readers)
        policy = readers[0].policy if is_whole else None
        if isinstance(policy, InfosetPolicy) and policy._model is model:
            yield policy._behaviour
            continue
        table = policy if readers[0].kind == "table" else None
        if (probabilities := _read_table(model, table)) is None:
            tree = model.tree
            movers = np.repeat(tree.players, np.diff(tree.first_branch))
            probabilities = np.zeros(len(movers))
            for player, reader in enumerate(readers):
                if (odds := known.get((reader, player))) is None:
                    odds = _ask_everywhere(model, reader, player)
                if not is_whole:
                    known[reader, player] = odds
                probabilities[movers == player] = odds
        yield to_behaviour(model, probabilities)


def own_sequences(model: Model) -> list[np.ndarray] | None:
    """Returns the sequences of each player's infoset, if all have exactly one."""
    tree = model.tree
    movers = tree.players[tree.decisions]
    if len(movers) != model.num_players or len(set(movers.tolist())) != len(movers):
        return None
    return [model.sequences_at(i) for i in tree.decisions[np.argsort(movers)]]


def read_array(model: Model, array: JointArray) -> Mixture:
    own = own_sequences(model)
    array.check_shape(model.game, None if own is None else tuple(map(len, own)))
    behaviours = np.zeros((count := len(array.weights), model.num_sequences))
    behaviours[:, model.empty_sequences] = 1.0
    for player, sequences in enumerate(own or ()):
        if player == array.mixer:
            behaviours[:, sequences] = array.odds
        else:
            behaviours[np.arange(count), sequences[array.actions[:, player]]] = 1.0
    return Mixture(model, array.weights, behaviours)


def to_behaviour(model: Model, probabilities: np.ndarray) -> np.ndarray:
    """Checks probabilities of the tree's branches, and returns their behaviour."""
    tree = model.tree
    branches, decisions = model.player_branches
    chosen = probabilities[branches]
    totals = np.bincount(decisions, chosen)
    wrong = ~(np.abs(totals - 1) <= TOLERANCE)
    wrong[decisions[chosen < -NEGLIGIBLE]] = True
    if wrong.any():
        infoset = tree.decisions[np.argmax(wrong)]
        odds = probabilities[tree.branches(infoset)].tolist()
        check_odds(odds, describe(model, infoset))
    scores = np.ones(model.num_sequences)
    scores[model.numbering.sequences[branches]] = np.maximum(chosen, 0)
    return model.behaviour(scores) if np.any(np.abs(totals - 1) > 1e-14) else scores


def describe(model: Model, infoset: int) -> str:
    tree = model.tree
    return describe_key(tree.keys[infoset], tree.players[infoset])


def _read_table(model: Model, policy: Any) -> np.ndarray | None:
    """Reads a Python table at once. Returns None if it needs a closer look."""
    tree = model.tree
    if type(policy) not in TABULAR or tree.derived:
        return None
    branches, decisions = model.player_branches
    probabilities = np.zeros(len(tree.actions))
    try:
        lookup, keys = policy.state_lookup, tree.keys
        rows = [lookup[keys[infoset]] for infoset in tree.decisions.tolist()]
        table = np.array(policy.action_probability_array[rows], np.float64)
        probabilities[branches] = table[decisions, tree.actions[branches]]
    except (KeyError, IndexError):
        return None
    table[decisions, tree.actions[branches]] = 0
    if table.any():
        decision, action = np.argwhere(table)[0]
        infoset = tree.decisions[decision]
        legal = tree.actions[tree.branches(infoset)].tolist()
        raise illegal(int(action), describe(model, infoset), legal)
    return probabilities


def _ask_everywhere(model: Model, reader: PolicyReader, player: int) -> np.ndarray:
    """Returns the probability of each of a player's branches."""
    tree, answers, found = model.tree, {}, list[float]()
    for infoset, state in zip(tree.decisions.tolist(), model.states, strict=True):
        if tree.players[infoset] == player:
            turn = _turn(model, infoset, state)
            answers[infoset] = odds = reader.require(turn)
            found += odds or [1 / len(turn.legal)] * len(turn.legal)
    if reader.kind == "code":
        for infoset, state in model.further_states:
            if infoset in answers:
                reader.confirm(_turn(model, infoset, state), answers[infoset])
    return np.array(found)


def _turn(model: Model, infoset: int, state: Any) -> Turn:
    tree = model.tree
    legal = tuple(tree.actions[tree.branches(infoset)].tolist())
    player = int(tree.players[infoset])
    return Turn(model.game, state, player, tree.keys[infoset], legal)
