"""`MarkovGame`, the class that users see."""

from typing import Any

import pyspiel

from efcce_spiel.adapter.walker import TooLargeError
from efcce_spiel.games.loading import GameHolder
from efcce_spiel.games.recall import inner_game
from efcce_spiel.markov import arrays, building
from efcce_spiel.markov.array_game import ArrayGame
from efcce_spiel.markov.building import MAX_POSITIONS
from efcce_spiel.markov.keys import KeyLike, keys_for
from efcce_spiel.markov.model import MarkovModel
from efcce_spiel.sequence_form.form import GameLike, handle_of
from efcce_spiel.support.errors import GameError, check_count
from efcce_spiel.support.text import counted, printable


class MarkovGame(GameHolder):
    """A game in which all players see the position, as the graph of its positions.

    It stands wherever a game does. `solve`, `evaluate` and `describe` then work on the
    graph, which may be small even if the tree is endless. Their results are exact if
    the key holds all that matters for the rest of play. That is checked on samples.

    Example:
      >>> import efcce_spiel as es
      >>> markov = es.MarkovGame("cliff_walking")
      >>> markov.num_positions, markov.horizon
      (25, 100)
      >>> es.solve(markov).report.values
      (-9.0,)
    """

    def __init__(
        self,
        game: GameLike,
        key: KeyLike = None,
        *,
        max_positions: int = MAX_POSITIONS,
        progress: bool = False,
    ) -> None:
        """Finds all of a game's positions, and checks them against real play.

        Args:
          game: A game that declares perfect information, or is one-shot.
          key: Which states are one position: those with the same "string", with the
            same observation "tensor", or with the same mover, as in a "repeated" game.
            Or else a function of the game's own state, which is called at decisions.
            By default it is the string or the tensor, whichever gives the smaller
            graph. The step is added if that is needed.
          max_positions: Refuse a game with more positions than this, or with over 25
            times as many joint actions in all.
          progress: Whether to show a progress bar.

        Raises:
          GameError: If the game has hidden information or too many positions, or if
            the key hides something that matters.
        """
        limit, own = check_count("max_positions", max_positions, 1), own_game(game)
        if key is None and isinstance(game, MarkovGame):
            self._model: MarkovModel = game._model
        elif key is None and isinstance(own, ArrayGame):
            self._model = arrays.model_of_game(own)
        else:
            self._model = building.build(own, keys_for(own, key), limit, progress)

    @classmethod
    def from_arrays(
        cls,
        rewards: Any,
        transitions: Any,
        discount: float = 1.0,
        horizon: int | None = None,
        start: Any = 0,
    ) -> "MarkovGame":
        """Makes a stochastic game, in which all players move at once in each state.

        Args:
          rewards: For each state, an array of the shape (players, actions of player 0,
            actions of player 1, ...). Shapes may differ between states.
          transitions: For each state, the probabilities of the next, in the shape
            (actions of player 0, ..., states), or as a sparse matrix with a row for
            each joint action. What a row lacks of 1 ends the game.
          discount: The probability of going on after each step.
          horizon: The most steps. By default so many that only rounding is left.
          start: The first state, or the probability of each.

        Raises:
          GameError: If the arrays are wrong, or some play never ends.

        Example:
          >>> import efcce_spiel as es
          >>> import numpy as np
          >>> dilemma = [[3, 0], [5, 1]], [[3, 5], [0, 1]]
          >>> stay = np.ones((2, 2, 1))
          >>> markov = es.MarkovGame.from_arrays([dilemma], [stay], discount=0.9)
          >>> round(es.solve(markov).report.values[0], 6)
          10.0
        """
        return holder_of(
            arrays.model_of_arrays(rewards, transitions, discount, horizon, start)
        )

    @property
    def game(self) -> pyspiel.Game:
        """The game as it was written. A simultaneous one is not made turn-based."""
        return self._model.game

    @property
    def num_positions(self) -> int:
        return len(self._model.graph.sizes)

    @property
    def horizon(self) -> int:
        """The most steps that a play can have. A joint action is one step."""
        return self._model.layers.horizon

    def __repr__(self) -> str:
        sizes = counted(self.num_positions, "position"), counted(self.horizon, "step")
        key = f", by {self._model.key}" * bool(self._model.caveat)
        return f"<MarkovGame of {printable(self._model.name)}: {', '.join(sizes)}{key}>"


def holder_of(model: MarkovModel) -> MarkovGame:
    markov = MarkovGame.__new__(MarkovGame)
    markov._model = model
    return markov


def markov_model_of(markov: MarkovGame) -> MarkovModel:
    return markov._model


def own_game(game: GameLike) -> pyspiel.Game:
    """Returns the game as it was written, of whatever a user gives as a game."""
    return (
        game.game if isinstance(game, MarkovGame) else inner_game(handle_of(game).game)
    )


def check_has_graph(game: GameLike, refused: TooLargeError) -> None:
    """Passes on the refusal of a game's tree, if it is no Markov game."""
    if building.refusal(own := own_game(game)):
        if hint := building.declaration_hint(own):
            raise TooLargeError(f"{refused} {hint}") from None
        raise refused


def instead_of_tree(
    game: GameLike, refused: TooLargeError, **keywords: Any
) -> MarkovGame:
    """Returns the graph of a game whose tree was `refused`, or refuses it for both."""
    check_has_graph(game, refused)
    try:
        return MarkovGame(game, **keywords)
    except GameError as error:
        raise TooLargeError(
            f"{refused} Its graph of positions is no way out. {error}"
        ) from error
