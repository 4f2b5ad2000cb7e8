"""`evaluate`, `describe` and `RunningEvaluator`: the figures of any play."""

from typing import Any

from efcce_spiel.describing.naming import Names, read_naming
from efcce_spiel.describing.view import View
from efcce_spiel.devices.device import as_distribution
from efcce_spiel.devices.markov import OnGraph
from efcce_spiel.devices.mixing import add_parts, mix, on_graph, tree_or_graph
from efcce_spiel.evaluation.report import Report
from efcce_spiel.evaluation.running import RunningSums
from efcce_spiel.markov import scoring
from efcce_spiel.markov.model import MarkovModel
from efcce_spiel.policies.answers import NEGLIGIBLE
from efcce_spiel.policies.joint import is_number, list_parts
from efcce_spiel.sequence_form.form import DEFAULT_WALK, GameLike, model_of
from efcce_spiel.sequence_form.triggers import CONCEPTS
from efcce_spiel.support.errors import check_amount, check_count
from efcce_spiel.support.exclusive import exclusive


def evaluate(game: GameLike, device: Any) -> Report:
    """Measures a correlation device exactly.

    It works on the game's tree. It works on the graph of positions instead for a
    `MarkovGame`, for a Markov device, and for a tree that is too large.

    Args:
      game: A game, its `SequenceForm`, or a `MarkovGame`.
      device: A `CorrelationDevice`, a joint policy, or a list of (weight, device)
        pairs. A policy is OpenSpiel's, from Python or C++; a dict by infoset string;
        a function of the state; or an RL agent. A list of one for each player is a
        joint policy. For a one-shot game, an array of the joint actions' probabilities
        is a device.

    Raises:
      GameError: If the game can't be solved, or the device is for another.
      ValueError: If the weights or a policy's probabilities are no distribution, or a
        policy lacks an infoset or gives two answers at one.

    Example:
      >>> import efcce_spiel as es
      >>> import numpy as np
      >>> chicken = [[6, 2], [7, 0]], [[6, 7], [2, 0]]
      >>> coin = np.array([[0, 0.5], [0.5, 0]])  # One of the two swerves.
      >>> report = es.evaluate(chicken, coin)
      >>> report.efcce_gap, report.values
      (0.0, (4.5, 4.5))
    """
    if (distribution := as_distribution(device)) is not None:
        return distribution.report(game)
    parts = list_parts(device)
    if isinstance(model := tree_or_graph(game, parts), MarkovModel):
        return scoring.score(model, on_graph(model, game, parts).parts)
    add_parts(running := RunningSums(model, CONCEPTS), game, parts)
    return running.report()


def describe(
    game: GameLike,
    device: Any,
    seed: int = 0,
    seconds: float = 10,
    *,
    action_names: Names = None,
    chance_names: Names = None,
) -> View:
    """Returns a view of a device: its outcomes, its strategy and its advice.

    All is exact, except for a sampled device whose game a walk refuses, or would take
    over a minute on. Its outcomes and its strategy are estimated from plays.

    Args:
      game: A game, or its `SequenceForm`.
      device: Anything that `evaluate` takes.
      seed: Of those plays.
      seconds: The most time for them.
      action_names, chance_names: Your own names for the players' actions and for
        chance's outcomes. Each is a list by action id, or a dict from ids or from the
        game's own names.

    Raises:
      GameError, ValueError: As `evaluate` does.

    Example:
      >>> import efcce_spiel as es
      >>> import numpy as np
      >>> chicken = [[6, 2], [7, 0]], [[6, 7], [2, 0]]
      >>> coin = np.array([[0, 0.5], [0.5, 0]])  # One of the two swerves.
      >>> view = es.describe(chicken, coin)
      >>> sorted(outcome.payoffs for outcome in view.outcomes())
      [(2.0, 7.0), (7.0, 2.0)]
      >>> view.save("chicken.html")
    """
    seed, seconds = check_count("seed", seed, 0), check_amount("seconds", seconds)
    naming, held = read_naming(action_names, chance_names), as_distribution(device)
    if held is None and isinstance(held := mix(game, list_parts(device)), OnGraph):
        source = held.figures(None, seed, seconds, DEFAULT_WALK)
    else:
        source = held.figures(game, seed, seconds, DEFAULT_WALK)
    source.naming = naming
    return View(source)


class RunningEvaluator:
    """Scores the empirical distribution of any solver's play, in bounded memory.

    Example:
      >>> import efcce_spiel as es
      >>> evaluator = es.RunningEvaluator("matrix_mp")  # Matching pennies.
      >>> evaluator.add(lambda state: 0)
      >>> evaluator.gap()
      2.0
      >>> evaluator.add(lambda state: 1)
      >>> evaluator.gap()
      1.0
    """

    _given: GameLike | None = None

    def __init__(self, game: GameLike) -> None:
        self._running, self._given = RunningSums(model_of(game), CONCEPTS), game

    @exclusive
    def add(self, policy: Any, weight: float = 1.0) -> None:
        """Adds a joint policy, which is read at once and may change afterwards.

        Weights are relative: they need not sum to 1.
        """
        if is_number(weight) and -NEGLIGIBLE <= weight < 0:
            weight = 0.0
        parts, weight = list_parts(policy), check_amount("The weight", weight)
        parts = [(weight * share, part) for share, part in parts]
        add_parts(self._running, self._given, parts, are_iterates=True)

    def __getstate__(self) -> dict[str, Any]:
        return {"_running": self._running}  # Not every game can be pickled.

    @exclusive
    def gap(self) -> float:
        """Returns the EFCCE gap of the policies so far."""
        return self._running.gap("efcce")

    @exclusive
    def report(self) -> Report:
        """Returns what `evaluate` would for the policies so far."""
        return self._running.report()
