"""Algorithm 3: one player's no-regret learner.

Its ObserveUtility is the two updates of Algorithm 1, and its NextStrategy Algorithm 2.
"""

import numpy as np

from efcce_spiel.learning.deviations import update_continuations, update_trigger_weights
from efcce_spiel.learning.fixed_point import efcce_fixed_point
from efcce_spiel.learning.regret_matching import Rule
from efcce_spiel.learning.state import VARIANTS, new_learners
from efcce_spiel.sequence_form import form
from efcce_spiel.sequence_form.form import GameLike, check_vector, model_of
from efcce_spiel.support.errors import check_choice
from efcce_spiel.support.exclusive import exclusive


class EFCCELearner:
    """One player's learner, which needs to know nothing of the other players.

    Whatever utilities it meets, its regret against blind causal deviations grows
    as the square root of time. Vectors are over the player's sequences, as numbered
    by `SequenceForm.infosets`.

    Example:
      >>> import efcce_spiel as es
      >>> form = es.SequenceForm("kuhn_poker")
      >>> learner = es.EFCCELearner(form, player=0, variant="paper")
      >>> always_bet = [1] + [0, 1] * 6  # The empty sequence, then (pass, bet) pairs.
      >>> for _ in range(100):
      ...     strategy = learner.next_strategy()
      ...     utility = form.utility_vectors([strategy, always_bet])[0]
      ...     learner.observe_utility(utility)
      >>> round(float(utility @ strategy), 6)  # The value of a best response.
      0.333333
    """

    def __init__(
        self, game: GameLike, player: int, *, variant: str = "predictive"
    ) -> None:
        """Takes a game or its form, and the variant: "predictive" or "paper"."""
        check_choice("variant", variant, VARIANTS)
        self._model = model = model_of(game)
        self._player = form.check_player(player, model.num_players)
        self._learners = new_learners(model, "efcce", variant)
        forest = model.forest("efcce")
        efcce_fixed_point(model.treeplex, forest, self._player, self._learners)

    @exclusive
    def next_strategy(self) -> np.ndarray:
        """Returns the sequence-form strategy to play until the next observation."""
        return self._learners.plan[self._model.natural_order(self._player)]

    @exclusive
    def observe_utility(self, vector: np.ndarray) -> None:
        """Learns from a round in which a strategy x would have earned <vector, x>."""
        model, order = self._model, self._model.natural_order(self._player)
        utility = np.zeros(model.num_sequences)
        utility[order] = check_vector("The utility vector", vector, len(order))
        arguments = model.treeplex, model.forest("efcce"), self._player
        rule = Rule(self._learners.predictive)
        update_continuations(*arguments, utility, rule, self._learners)
        update_trigger_weights(*arguments, utility, rule, self._learners)
        efcce_fixed_point(*arguments, self._learners)
