"""What an evaluation finds."""

import dataclasses

import numpy as np

from efcce_spiel.evaluation.sums import Gains, Sums, best_continuations
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.passes import span
from efcce_spiel.sequence_form.treeplex import Treeplex
from efcce_spiel.sequence_form.triggers import identify_pairs
from efcce_spiel.support.jit import entry


@dataclasses.dataclass(frozen=True)
class Deviation:
    """A blind causal deviation: obey until `infoset`, then play `continuation`.

    Attributes:
      player: Who deviates.
      infoset: The trigger's information-state string.
      gain: The rise in the player's expected payoff, over all of play.
      continuation: The action id to play at `infoset` and at each later infoset of
        the player that these actions can lead to, by information-state string.
    """

    player: int
    infoset: str
    gain: float
    continuation: dict[str, int] = dataclasses.field(repr=False, hash=False)


@dataclasses.dataclass(frozen=True)
class Report:
    """How far a correlation device is from equilibrium, in units of payoff.

    Each gap is the most that one player gains by one deviation, or 0.

    Attributes:
      efcce_gap: The player deviates at an infoset, before seeing its advice.
      efce_gap: The player deviates at an infoset, on seeing a certain advice.
      nfcce_gap: The player ignores all advice.
      efcce_dist: OpenSpiel's `EFCCEDist`, in which each player may deviate at many
        infosets, and the players' gains add up.
      values: Each player's expected payoff.
      best_deviation: One that gains `efcce_gap`; None if that is 0.
    """

    efcce_gap: float
    efce_gap: float
    nfcce_gap: float
    efcce_dist: float
    values: tuple[float, ...]
    best_deviation: Deviation | None


def largest(gains: Gains, total_weight: float) -> float:
    return float(gains.by_trigger.max(initial=0.0)) / total_weight


def expected_payoffs(
    model: Model, sums: Sums, total_weight: float
) -> tuple[float, ...]:
    totals = np.add.reduceat(sums.obeying, model.empty_sequences)
    return tuple((totals / total_weight).tolist())


def efcce_distance(model: Model, gains: Gains, total_weight: float) -> float:
    below = np.zeros(model.num_sequences)
    _combine_triggers(model.treeplex, gains.by_trigger, below)
    return float(below[model.empty_sequences].sum()) / total_weight


@entry
def _combine_triggers(treeplex: Treeplex, gains: np.ndarray, below: np.ndarray) -> None:
    """Adds to `below` (sequences,) the most that triggers below each gain together."""
    for block in treeplex.blocks[::-1]:
        gain, parents = span(gains, block), span(treeplex.parents, block)
        for i in range(len(gain)):
            later = 0.0
            for action in range(block["num_actions"]):
                later += below[block["first_sequence"] + action * len(gain) + i]
            below[parents[i]] += max(gain[i], later)


def best_deviation(model: Model, gains: Gains, total_weight: float) -> Deviation | None:
    """Describes the best of the EFCCE triggers, which are numbered as infosets."""
    gain = largest(gains, total_weight)
    if gain == 0:
        return None
    tree, forest = model.tree, model.forest("efcce")
    trigger = np.argmax(gains.by_trigger, keepdims=True)
    played = np.zeros(model.num_sequences, bool)
    _, sequences = identify_pairs(model.treeplex, forest)
    played[sequences[best_continuations(forest, gains, trigger)]] = True
    branches, decisions = model.player_branches
    chosen = played[model.numbering.sequences[branches]]
    keys = [tree.keys[infoset] for infoset in tree.decisions[decisions[chosen]]]
    continuation = dict(zip(keys, tree.actions[branches[chosen]].tolist(), strict=True))
    infoset = model.numbering.infosets[trigger[0]]
    return Deviation(int(tree.players[infoset]), tree.keys[infoset], gain, continuation)
