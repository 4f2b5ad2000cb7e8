"""The paper's Leduc poker, registered as `efcce_leduc(players=3,ranks=3,suits=3)`.

Each player antes 1 and is dealt a card. A round of betting follows, then a board
card, then a second round. A round has at most two bets, of 2 in the first and 4 in
the second, and a player may fold only when facing one. A pair with the board wins,
or else the highest card; ties split the pot.

Nobody sees suits, so chance deals ranks: its action `a` is rank `a + 1`. The
players' actions have the same ids as in OpenSpiel's `leduc_poker`.
"""

import pyspiel

from efcce_spiel.games import CHANCE, TERMINAL, python_game
from efcce_spiel.games.python_game import Parameter, Params, PythonGame, PythonState
from efcce_spiel.support.errors import GameError

FOLD, CALL, RAISE = range(3)

_NAME = "efcce_leduc"
_PARAMETERS = {
    "players": Parameter(default=3, minimum=2, maximum=10),
    "ranks": Parameter(default=3, minimum=1, maximum=100),
    "suits": Parameter(default=3, minimum=1, maximum=100),
}
_GAME_TYPE = python_game.game_type(
    _NAME,
    "Leduc poker with unobserved suits",
    pyspiel.GameType.Utility.ZERO_SUM,
    _PARAMETERS,
)
_ACTION_NAMES = ("Fold", "Call", "Raise")
_ACTION_LETTERS = "fcr"
_ANTE = 1
_BET_SIZES = (2, 4)
_BETS_PER_ROUND = 2


class LeducGame(PythonGame):
    """Leduc poker with any numbers of players, ranks and suits."""

    def __init__(self, params: Params = None) -> None:
        values = python_game.checked_params(_NAME, params, _PARAMETERS)
        players, ranks, suits = values["players"], values["ranks"], values["suits"]
        if ranks * suits <= players:
            raise GameError(
                f"{_NAME} needs {players + 1} cards for {players} players and the "
                f"board, but ranks={ranks} and suits={suits} make {ranks * suits}. "
                "Use more ranks or suits, or fewer players."
            )
        highest_stake = _ANTE + _BETS_PER_ROUND * sum(_BET_SIZES)
        longest_round = players + _BETS_PER_ROUND * (players - 1)
        info = pyspiel.GameInfo(
            num_distinct_actions=len(_ACTION_NAMES),
            max_chance_outcomes=ranks,
            num_players=players,
            min_utility=-highest_stake,
            max_utility=highest_stake * (players - 1),
            utility_sum=0.0,
            max_game_length=len(_BET_SIZES) * longest_round,
        )
        super().__init__(_GAME_TYPE, info, values)
        self.ranks = ranks
        self.suits = suits

    def new_initial_state(self) -> "LeducState":
        return LeducState(self)

    def max_chance_nodes_in_history(self) -> int:
        return self.num_players() + 1


class LeducState(PythonState):
    """A state of `LeducGame`."""

    def __init__(self, game: LeducGame) -> None:
        super().__init__(game)
        players = game.num_players()
        self._cards = b""  # Each player's rank, then the board's.
        self._betting = ""  # A letter for each move, and "/" between the rounds.
        self._stakes = bytes([_ANTE] * players)  # What each has put in the pot.
        self._active = bytes(range(players))  # Who has not folded.
        self._waiting = b""  # Who has still to move in this round, in order.

    def is_terminal(self) -> bool:
        return len(self._active) == 1 or (self._has_board() and not self._waiting)

    def current_player(self) -> int:
        if self.is_terminal():
            return TERMINAL
        return self._waiting[0] if self._waiting else CHANCE

    def _legal_actions(self, player: int) -> list[int]:
        bets = self._betting.rpartition("/")[2].count(_ACTION_LETTERS[RAISE])
        if bets == 0:
            return [CALL, RAISE]
        return [FOLD, CALL, RAISE] if bets < _BETS_PER_ROUND else [FOLD, CALL]

    def chance_outcomes(self) -> list[tuple[int, float]]:
        game = self.get_game()
        left = [game.suits - self._cards.count(rank) for rank in range(game.ranks)]
        total = sum(left)
        return [(rank, count / total) for rank, count in enumerate(left) if count]

    def _apply_action(self, action: int) -> None:
        if self._waiting:
            self._bet(action)
        else:
            self._deal(action)

    def _action_to_string(self, player: int, action: int) -> str:
        return f"Rank {action + 1}" if player == CHANCE else _ACTION_NAMES[action]

    def returns(self) -> list[float]:
        if not self.is_terminal():
            return [0.0] * len(self._stakes)
        best = max(map(self._strength, self._active))
        winners = [p for p in self._active if self._strength(p) == best]
        share = sum(self._stakes) / len(winners)
        return [
            (share if player in winners else 0.0) - stake
            for player, stake in enumerate(self._stakes)
        ]

    def view(self, player: int) -> str:
        card = self._cards[player] + 1 if player < len(self._cards) else "-"
        board = self._cards[-1] + 1 if self._has_board() else "-"
        return f"Player {player} | card {card} | board {board} | bets [{self._betting}]"

    def __str__(self) -> str:
        return f"cards {[card + 1 for card in self._cards]} | bets [{self._betting}]"

    def _has_board(self) -> bool:
        return len(self._cards) > len(self._stakes)

    def _strength(self, player: int) -> tuple[bool, int]:
        card = self._cards[player]
        return self._has_board() and card == self._cards[-1], card

    def _deal(self, rank: int) -> None:
        self._cards += bytes([rank])
        if len(self._cards) >= len(self._stakes):
            self._waiting = self._active
        if self._has_board():
            self._betting += "/"

    def _bet(self, action: int) -> None:
        player, self._waiting = self._waiting[0], self._waiting[1:]
        self._betting += _ACTION_LETTERS[action]
        before, _, after = self._active.partition(bytes([player]))
        if action == FOLD:
            self._active = before + after
            return
        stakes = bytearray(self._stakes)
        stakes[player] = max(stakes)
        if action == RAISE:
            stakes[player] += _BET_SIZES[self._has_board()]
            self._waiting = after + before
        self._stakes = bytes(stakes)


pyspiel.register_game(_GAME_TYPE, LeducGame)
