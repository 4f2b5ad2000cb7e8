"""Algorithm 3: one player's no-regret learner.

Its ObserveUtility is the two updates of Algorithm 1, and its NextStrategy Algorithm 2.
"""

import numpy as np

from efcce_spiel.learning.deviations import update_continuations, update_trigger_weights
from efcce_spiel.learning.fixed_point import efcce_fixed_point, efce_fixed_point
from efcce_spiel.learning.state import VARIANTS, Learners, new_learners
from efcce_spiel.sequence_form.form import (
    GameLike,
    check_player,
    check_vector,
    model_of,
)
from efcce_spiel.sequence_form.treeplex import Treeplex
from efcce_spiel.sequence_form.triggers import Forest
from efcce_spiel.support.errors import check_choice
from efcce_spiel.support.jit import inlined


@inlined
def next_strategy(
    treeplex: Treeplex, forest: Forest, player: int, learners: Learners
) -> None:
    """Algorithm 3's NextStrategy: plays the fixed point of the current deviation."""
    if learners.informed:
        efce_fixed_point(treeplex, forest, player, learners)
    else:
        efcce_fixed_point(treeplex, forest, player, learners)


class EFCCELearner:
    """One player's learner, which needs to know nothing of the other players.

    Whatever utilities it meets, its regret against blind causal deviations grows
    as the square root of time. Vectors are over the player's sequences, as numbered
    by `SequenceForm.infosets`.
    """

    def __init__(
        self, game: GameLike, player: int, *, variant: str = "predictive"
    ) -> None:
        """Takes a game or its form, and the variant: "predictive" or "paper"."""
        check_choice("variant", variant, VARIANTS)
        self._model = model = model_of(game)
        self._player = check_player(model, player)
        self._learners = new_learners(model, "efcce", variant)
        next_strategy(
            model.treeplex, model.forest("efcce"), self._player, self._learners
        )

    def next_strategy(self) -> np.ndarray:
        """Returns the sequence-form strategy to play until the next observation."""
        return self._learners.plan[self._model.natural_order(self._player)]

    def observe_utility(self, vector: np.ndarray) -> None:
        """Learns from a round in which a strategy x would have earned <vector, x>."""
        model, order = self._model, self._model.natural_order(self._player)
        utility = np.zeros(model.num_sequences)
        utility[order] = check_vector("The utility vector", vector, len(order))
        arguments = model.treeplex, model.forest("efcce"), self._player
        update_continuations(*arguments, utility, self._learners)
        update_trigger_weights(*arguments, utility, self._learners)
        next_strategy(*arguments, self._learners)
