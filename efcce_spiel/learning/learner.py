"""Algorithm 3: one player's no-regret learner.

Its ObserveUtility is the two updates of Algorithm 1, and its NextStrategy Algorithm 2.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from open_spiel.python.policy import Policy, UniformRandomPolicy

from efcce_spiel.devices.mixing import mixture_on_tree
from efcce_spiel.devices.start import read_start
from efcce_spiel.evaluation.sums import (
    Sums,
    accumulate,
    empty_sums,
    find_gains,
    largest,
)
from efcce_spiel.learning.deviations import update_continuations, update_trigger_weights
from efcce_spiel.learning.fixed_point import efcce_fixed_point
from efcce_spiel.learning.regret_matching import Rule
from efcce_spiel.learning.state import VARIANTS, new_learners
from efcce_spiel.policies.joint import is_policy, is_weighted, list_parts
from efcce_spiel.policies.joint_actions import is_array
from efcce_spiel.policies.reader import MissingEntryError
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.policies.writing import to_policy
from efcce_spiel.sequence_form import form
from efcce_spiel.sequence_form.form import GameLike, check_vector, model_of
from efcce_spiel.sequence_form.passes import TIE
from efcce_spiel.sequence_form.payoffs import Precision
from efcce_spiel.support.errors import check_choice
from efcce_spiel.support.exclusive import exclusive


class EFCCELearner:
    """One player's learner, which needs to know nothing of the other players.

    Whatever the others do, its regret against blind causal deviations grows as the
    square root of time at most. It speaks policies, through `policy` and `observe`; or
    vectors over the player's sequences, as numbered by `SequenceForm.infosets`.

    Example:
      >>> import efcce_spiel as es
      >>> learner = es.EFCCELearner("kuhn_poker", player=0, variant="paper")
      >>> always_bets = lambda state: 1
      >>> for _ in range(100):
      ...     learner.observe([None, always_bets])
      >>> report = es.evaluate("kuhn_poker", [learner.policy(), always_bets])
      >>> round(report.values[0], 6)  # The value of a best response.
      0.333333
      >>> learner.regret() / 100 < 0.01
      True
    """

    # A learner from an older pickle has neither.
    _sums: Sums | None = None
    _given: GameLike | None = None

    def __init__(
        self,
        game: GameLike,
        player: int,
        *,
        variant: str = "predictive",
        start: Any = None,
    ) -> None:
        """Takes a game or its form. The keywords are those of `EFCCESolver`.

        The variant is "predictive" or "paper". The start need cover only this player.
        """
        check_choice("variant", variant, VARIANTS)
        self._model, self._given = (model := model_of(game)), game
        self._player = form.check_player(player, model.num_players)
        first = self._read(start, lambda s: read_start(model, game, s), {self._player})
        self._learners = new_learners(model, "efcce", variant, first)
        self._sums = empty_sums(model, forest := model.forest("efcce"))
        efcce_fixed_point(model.treeplex, forest, self._player, self._learners)

    @exclusive
    def next_strategy(self) -> np.ndarray:
        """Returns the sequence-form strategy to play until the next observation."""
        return self._learners.plan[self._model.natural_order(self._player)]

    @exclusive
    def observe_utility(self, vector: np.ndarray) -> None:
        """Learns from a round in which a strategy x would have earned <vector, x>."""
        model, learners = self._model, self._learners
        order, utility = (
            model.natural_order(self._player),
            np.zeros(model.num_sequences),
        )
        utility[order] = check_vector("The utility vector", vector, len(order))
        arguments = model.treeplex, model.forest("efcce"), self._player
        if self._sums is not None:
            buffer = learners.buffers[self._player, 0]
            accumulate(*arguments, learners.plan, utility, 1.0, self._sums, buffer)
        rule = Rule(learners.predictive)
        update_continuations(*arguments, utility, rule, learners)
        update_trigger_weights(*arguments, utility, rule, learners)
        efcce_fixed_point(*arguments, learners)

    @exclusive
    def policy(self) -> Policy:
        """Returns a snapshot of `next_strategy`. For the others it is uniform."""
        return to_policy(self._model, self._model.behaviour(self._learners.behaviour))

    @exclusive
    def observe(self, policies: Any) -> None:
        """Learns from a round against the others' policies, in expectation.

        Args:
          policies: A list with an entry for each player, of which the learner's own is
            ignored and may be None; or else anything that `evaluate` takes.
        """
        model = self._model

        def read(seated: Any) -> Mixture:
            return mixture_on_tree(model, self._given, list_parts(seated), True)

        others = set(range(model.num_players)) - {self._player}
        _, weights, behaviours = self._read(policies, read, others)
        precision = Precision(TIE, compensated=True)
        utility = weights @ model.utility(model.plan(behaviours), precision)
        self.observe_utility(utility[model.natural_order(self._player)])

    @exclusive
    def regret(self) -> float:
        """Returns the most that a blind causal deviation would have gained, or 0.

        That is the sum over all rounds. It is NaN in a pickle from before version 0.3.
        """
        if self._sums is None:
            return math.nan
        return largest(
            find_gains(self._model, self._model.forest("efcce"), self._sums), 1
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_given": None}  # Not every game can be pickled.

    def _read(self, policies: Any, read: Callable[[Any], Any], seats: set[int]) -> Any:
        """Returns `read(policies)`, which need to cover only the players in `seats`."""
        try:
            return read(self._seated(policies, seats))
        except MissingEntryError:
            if not is_policy(policies):
                raise
        return read(self._seated([policies] * self._model.num_players, seats))

    def _seated(self, policies: Any, seats: set[int]) -> Any:
        """Puts uniform play in the other seats of each list of policies."""
        players = range(self._model.num_players)
        if isinstance(policies, Mapping) and policies.keys() <= set(players):
            policies = [policies.get(player) for player in players]
        if not isinstance(policies, list | tuple) or is_array(policies):
            return policies
        if all(map(is_weighted, policies)):
            return [(weight, self._seated(part, seats)) for weight, part in policies]
        if len(policies) != len(players) or any(policies[p] is None for p in seats):
            raise ValueError(
                f"Give a list of {len(players)} policies, with None only in the place "
                f"of {'the others' if self._player in seats else 'the learner'}. The "
                f"learner is player {self._player}."
            )
        stand_in = UniformRandomPolicy(self._model.game)
        return [policies[player] if player in seats else stand_in for player in players]
