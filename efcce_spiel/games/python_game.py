"""What our Python `pyspiel` games share."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import pyspiel

from efcce_spiel.support.errors import GameError

Params = Mapping[str, Any] | None

_INFO_FIELDS = (
    "num_distinct_actions max_chance_outcomes num_players min_utility max_utility "
    "utility_sum max_game_length"
)
_TYPE_FIELDS = (
    "long_name dynamics chance_mode utility reward_model max_num_players "
    "min_num_players"
)


def game_info(game: pyspiel.Game) -> dict[str, Any]:
    """Returns the arguments of the game's `GameInfo`."""
    return {field: getattr(game, field)() for field in _INFO_FIELDS.split()}


def type_fields(kind: pyspiel.GameType) -> dict[str, Any]:
    """Returns the arguments of a `GameType` that don't concern what players know."""
    return {field: getattr(kind, field) for field in _TYPE_FIELDS.split()}


class Parameter(NamedTuple):
    """A whole-number parameter of a game."""

    default: int
    minimum: int
    maximum: int


def strings_type(**fields: Any) -> pyspiel.GameType:
    """Returns the type of a turn-based game with information-state strings alone."""
    kinds = pyspiel.GameType
    usual = {
        "dynamics": kinds.Dynamics.SEQUENTIAL,
        "chance_mode": kinds.ChanceMode.EXPLICIT_STOCHASTIC,
        "information": kinds.Information.IMPERFECT_INFORMATION,
        "reward_model": kinds.RewardModel.TERMINAL,
        "provides_information_state_string": True,
        "provides_information_state_tensor": False,
        "provides_observation_string": False,
        "provides_observation_tensor": False,
    }
    return pyspiel.GameType(**usual | fields)


def game_type(
    short_name: str, long_name: str, utility: Any, parameters: Mapping[str, Parameter]
) -> pyspiel.GameType:
    """Returns the type of a card game with a "players" parameter."""
    return strings_type(
        short_name=short_name,
        long_name=long_name,
        utility=utility,
        max_num_players=parameters["players"].maximum,
        min_num_players=parameters["players"].minimum,
        parameter_specification={name: p.default for name, p in parameters.items()},
    )


def checked_params(
    game: str, given: Params, parameters: Mapping[str, Parameter]
) -> dict[str, int]:
    """Returns a value for every parameter, or raises `GameError`."""
    values = {name: p.default for name, p in parameters.items()} | dict(given or {})
    for name, value in values.items():
        if name not in parameters:
            raise GameError(
                f"{game} has no parameter {name!r}. "
                f"Choose from: {', '.join(parameters)}."
            )
        _, minimum, maximum = parameters[name]
        if type(value) is not int or not minimum <= value <= maximum:
            raise GameError(
                f"{game} can't be played with {name}={value!r}. "
                f"Use a whole number from {minimum} to {maximum}."
            )
    return values


class PythonGame(pyspiel.Game):
    """A game that is built from its parameters, and has `PythonState`s."""

    def make_py_observer(self, iig_obs_type: Any = None, params: Any = None) -> Any:
        if iig_obs_type is not None and not (
            iig_obs_type.public_info
            and iig_obs_type.private_info == pyspiel.PrivateInfoType.SINGLE_PLAYER
        ):
            raise ValueError(f"{self} offers only each player's information state.")
        return StringObserver()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.get_parameters(),)


class PythonState(pyspiel.State):
    """A state with information-state strings.

    OpenSpiel clones a state by deep-copying each attribute, so subclasses keep only
    a few numbers, strings and bytes, which need no copying.
    """

    def view(self, player: int) -> str:
        """Returns all that a player has seen and done."""
        raise NotImplementedError

    def __copy__(self) -> Self:
        return self.clone()

    def __deepcopy__(self, memo: Any) -> Self:
        return self.clone()

    def __reduce__(self) -> tuple[Any, ...]:
        return _replay, (self.get_game(), self.history())


class StringObserver:
    """OpenSpiel's observer protocol, for strings alone."""

    def __init__(self) -> None:
        self.tensor = None
        self.dict: dict[str, Any] = {}

    def set_from(self, state: PythonState, player: int) -> None:
        """Does nothing: there is no tensor to fill."""

    def string_from(self, state: PythonState, player: int) -> str:
        return state.view(player)


def _replay(game: pyspiel.Game, history: list[int]) -> PythonState:
    state = game.new_initial_state()
    for action in history:
        state.apply_action(action)
    return state
