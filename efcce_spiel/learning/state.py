"""What the players' learners remember, and the space that they work in."""

from typing import NamedTuple

import numpy as np

from efcce_spiel.learning.regret_matching import Matchers
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.passes import scratch_rows
from efcce_spiel.sequence_form.triggers import CONCEPTS, Forest, identify_pairs

VARIANTS = ("predictive", "paper")


class Learners(NamedTuple):
    """One learner for each player. Each touches only its own part of the arrays.

    Attributes:
      informed: Whether triggers see the advice, as in EFCE.
      predictive: Whether to use predictive regret matching+.
      continuations: Over pairs. Its choices are the behaviour of the paper's q_I.
      trigger_weights: Over triggers. Its choices are the paper's lambda, up to scale.
      behaviour: (sequences,) The fixed point, action by action.
      plan: (sequences,) The fixed point, the paper's x.
      pairs: (pairs,) Scratch: flows on the way down, values on the way up.
      subtrees: (sequences + infosets,) Scratch for `sum_subtrees`.
      buffers: From `scratch_rows`: three for each player.
      rates: (players, size) Scratch for one block's Markov chains; None for EFCCE.
      start: (sequences,) What is played where no regret is positive. If it is empty,
        that is uniform play.
    """

    informed: bool
    predictive: bool
    continuations: Matchers
    trigger_weights: Matchers
    behaviour: np.ndarray
    plan: np.ndarray
    pairs: np.ndarray
    subtrees: np.ndarray
    buffers: np.ndarray
    rates: np.ndarray | None
    start: np.ndarray = np.zeros(0)


def new_learners(
    model: Model, concept: str, variant: str, start: np.ndarray | None = None
) -> Learners:
    """Returns learners with no regrets. Find their fixed point before all else."""
    forest, blocks = model.forest(concept), model.treeplex.blocks
    num_pairs, informed = forest.first_pair[-1], CONCEPTS[concept].is_informed
    chain_sizes = blocks["width"] * blocks["num_actions"].astype(np.int64) ** 2
    num_triggers, num_rates = forest.first_pair[0], chain_sizes.max(initial=0)
    choices = _uniform_continuations(forest)
    if start is not None:
        choices[num_triggers:] = start[
            identify_pairs(model.treeplex, forest)[1][num_triggers:]
        ]
    return Learners(
        informed=informed,
        predictive=variant != "paper",
        continuations=Matchers(np.zeros(num_pairs), choices),
        trigger_weights=Matchers(np.zeros(num_triggers), np.ones(num_triggers)),
        behaviour=np.ones(model.num_sequences),
        plan=np.ones(model.num_sequences),
        pairs=np.zeros(num_pairs),
        subtrees=np.zeros(model.num_sequences + model.num_infosets),
        buffers=scratch_rows(model.num_players, 3),
        rates=np.zeros((model.num_players, num_rates)) if informed else None,
        start=np.zeros(0) if start is None else start,
    )


def _uniform_continuations(forest: Forest) -> np.ndarray:
    num_actions, widths = forest.blocks["num_actions"], forest.blocks["width"]
    sizes = np.append(forest.first_pair[0], num_actions * widths)
    return np.repeat(np.append(1.0, 1 / num_actions), sizes)
