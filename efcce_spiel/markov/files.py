"""Saying in a file which Markov game it is for, and finding that game's graph again."""

from collections.abc import Mapping
from typing import Any

import pyspiel

from efcce_spiel.adapter.walker import TooLargeError
from efcce_spiel.games import identity, payoff_arrays
from efcce_spiel.games.loading import load_registered
from efcce_spiel.markov import arrays, building
from efcce_spiel.markov.array_game import ArrayGame
from efcce_spiel.markov.game import MarkovGame, markov_model_of, own_game
from efcce_spiel.markov.keys import KEY_NAMES, Key, keys_for
from efcce_spiel.markov.model import MarkovModel
from efcce_spiel.markov.referee import KeyConflictError
from efcce_spiel.sequence_form.form import GameLike
from efcce_spiel.support.errors import GameError, check_choice, check_count, quoted


def game_members(model: MarkovModel) -> dict[str, Any]:
    """Returns all that `SavedGame` needs."""
    members: dict[str, Any] = {"game": None}
    if isinstance(model.game, ArrayGame):
        members |= arrays.array_members(model.game)
    elif model.handle.string is None:
        members |= payoff_arrays.array_members(model.game)
    else:
        members["game"] = model.handle.string
    graph = {
        "name": model.name,
        "key": model.key.name,
        "with_step": model.key.with_step,
    }
    graph |= {"positions": len(model.graph.sizes), "fingerprint": model.fingerprint}
    return members | {"graph": graph}


class SavedGame:
    """A file's game. Making one raises `ValueError` unless its members fit together."""

    def __init__(self, members: Mapping[str, Any]) -> None:
        graph, self._string = members["graph"], members["game"]
        self._name, self._fingerprint = str(graph["name"]), str(graph["fingerprint"])
        self._size = check_count("positions", graph["positions"], 0)
        check_choice("key", graph["key"], (*KEY_NAMES, "function"))
        self._key = Key(graph["key"], bool(graph["with_step"]))
        self._game: pyspiel.Game | None = None
        if "markov/sizes" in members:
            self._game = arrays.read_arrays(members).game
        elif "arrays/payoffs" in members:
            self._game = payoff_arrays.read_arrays(members)

    def model(self, game: GameLike | None, holder: str, progress: bool) -> MarkovModel:
        """Returns the graph of `game`, or else of the game that the file names."""
        if isinstance(game, MarkovGame):
            given = markov_model_of(game)
            if given.fingerprint == self._fingerprint:
                return given
            if self._key.name == "function":
                raise _another_game(holder, self._name, given.game)
        if game is None and self._game is None and self._string is None:
            raise GameError(
                f"The game {quoted(self._name)} of {holder} can't be rebuilt from its "
                "name. Give it as load(path, game), or with --game."
            )
        own = own_game(game) if game is not None else self._game
        own = own or load_registered(str(self._string))
        if self._key.name == "function" and not self._is_plain_arrays(own):
            raise GameError(
                f"{holder} was made with a key function, which a file can't hold. Give "
                "it as load(path, game=MarkovGame(game, key=...)), or as a --game file."
            )
        model = _rebuilt(own, self._key, self._size, progress)
        if model is None or model.fingerprint != self._fingerprint:
            raise _another_game(holder, self._name, own)
        return model

    def _is_plain_arrays(self, game: pyspiel.Game) -> bool:
        """Says whether the key function was only the state of a game from arrays."""
        if game is not self._game or not isinstance(game, ArrayGame):
            return isinstance(game, ArrayGame)
        return arrays.model_of_game(game).fingerprint == self._fingerprint


def same_graph(model: MarkovModel, game: GameLike, holder: str) -> MarkovModel:
    """Returns a model of `game` that has the graph of `model`, or refuses the game.

    A Python game may have been edited, so it is expanded again.
    """
    if isinstance(game, MarkovGame):
        given = markov_model_of(game)
        if given is model or given.fingerprint == model.fingerprint:
            return given
    own = own_game(game)
    if identity.is_native(own) or isinstance(own, ArrayGame):
        if own is model.game:
            return model
        name = identity.game_string(own)
        if name is not None and name == model.handle.string:
            return model
    other = _rebuilt(own, model.key, len(model.graph.sizes), False)
    if other is None or other.fingerprint != model.fingerprint:
        raise _another_game(holder, model.name, own)
    return other


def _rebuilt(
    game: pyspiel.Game, key: Key, size: int, progress: bool
) -> MarkovModel | None:
    """Returns None if the game is plainly not one of `size` positions with this key."""
    if isinstance(game, ArrayGame) and key.name == "function":
        return arrays.model_of_game(game)
    if building.refusal(game):
        return None
    keys_for(game, key.source)  # This refuses a tensor that the game does not have.
    try:
        return building.build(game, [key], max(size, building.MAX_POSITIONS), progress)
    except (TooLargeError, KeyConflictError):
        return None


def _another_game(holder: str, name: str, game: pyspiel.Game) -> GameError:
    return GameError(
        f"{holder} is for another game: the positions or payoffs of {quoted(name)} "
        f"differ from those of {quoted(str(game))} as it is now. Give the game and the "
        "key that it was made for, unchanged."
    )
