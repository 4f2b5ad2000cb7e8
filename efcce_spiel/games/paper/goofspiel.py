"""The paper's Goofspiel, registered as `efcce_goofspiel(players=3,num_cards=3)`.

Each round, a random prize is turned up and every player bids one card in secret.
All then learn who bid highest, but not the bids. A single highest bidder scores the
prize's value; a tied prize is discarded. Unlike in OpenSpiel's `goofspiel`, players
learn who tied, and the forced last round is played out.

Action `a` is the card, or the prize, of value `a + 1`.
"""

import pyspiel

from efcce_spiel.games import CHANCE, TERMINAL, python_game
from efcce_spiel.games.python_game import Parameter, Params, PythonGame, PythonState

_NAME = "efcce_goofspiel"
_PARAMETERS = {
    "players": Parameter(default=3, minimum=2, maximum=10),
    "num_cards": Parameter(default=3, minimum=1, maximum=100),
}
_GAME_TYPE = python_game.game_type(
    _NAME,
    "Goofspiel with limited information",
    pyspiel.GameType.Utility.GENERAL_SUM,
    _PARAMETERS,
)


class GoofspielGame(PythonGame):
    """Turn-based Goofspiel in which only the highest bidders are announced."""

    def __init__(self, params: Params = None) -> None:
        values = python_game.checked_params(_NAME, params, _PARAMETERS)
        players, num_cards = values["players"], values["num_cards"]
        info = pyspiel.GameInfo(
            num_distinct_actions=num_cards,
            max_chance_outcomes=num_cards,
            num_players=players,
            min_utility=0.0,
            max_utility=num_cards * (num_cards + 1) / 2,
            utility_sum=None,
            max_game_length=players * num_cards,
        )
        super().__init__(_GAME_TYPE, info, values)
        self.num_cards = num_cards

    def new_initial_state(self) -> "GoofspielState":
        return GoofspielState(self)

    def max_chance_nodes_in_history(self) -> int:
        return self.num_cards


class GoofspielState(PythonState):
    """A state of `GoofspielGame`. A round is a prize, then each player's bid."""

    def __init__(self, game: GoofspielGame) -> None:
        super().__init__(game)
        self._num_cards = game.num_cards
        self._round_length = game.num_players() + 1
        self._moves = b""

    def is_terminal(self) -> bool:
        return len(self._moves) == self._num_cards * self._round_length

    def current_player(self) -> int:
        if self.is_terminal():
            return TERMINAL
        turn = len(self._moves) % self._round_length
        return turn - 1 if turn else CHANCE

    def _legal_actions(self, player: int) -> list[int]:
        turn = len(self._moves) % self._round_length
        used = self._moves[turn :: self._round_length]
        return [card for card in range(self._num_cards) if card not in used]

    def chance_outcomes(self) -> list[tuple[int, float]]:
        prizes = self._legal_actions(CHANCE)
        return [(prize, 1 / len(prizes)) for prize in prizes]

    def _apply_action(self, action: int) -> None:
        self._moves += bytes([action])

    def _action_to_string(self, player: int, action: int) -> str:
        return f"{'Prize' if player == CHANCE else 'Bid'} {action + 1}"

    def returns(self) -> list[float]:
        scores = [0.0] * self.num_players()
        if self.is_terminal():
            for prize, bids in self._rounds():
                winners = _highest_bidders(bids)
                if len(winners) == 1:
                    scores[winners[0]] += prize + 1
        return scores

    def view(self, player: int) -> str:
        parts = [f"Player {player}"]
        for prize, bids in self._rounds():
            part = f"prize {prize + 1}"
            if player < len(bids):
                part += f", bid {bids[player] + 1}"
            if len(bids) == self._round_length - 1:
                part += f", highest {_highest_bidders(bids)}"
            parts.append(part)
        return " | ".join(parts)

    def __str__(self) -> str:
        return " | ".join(
            f"prize {prize + 1}, bids {[bid + 1 for bid in bids]}"
            for prize, bids in self._rounds()
        )

    def _rounds(self) -> list[tuple[int, bytes]]:
        """Returns the prize and the bids so far of each round that has begun."""
        moves, length = self._moves, self._round_length
        return [
            (moves[start], moves[start + 1 : start + length])
            for start in range(0, len(moves), length)
        ]


def _highest_bidders(bids: bytes) -> list[int]:
    highest = max(bids)
    return [player for player, bid in enumerate(bids) if bid == highest]


pyspiel.register_game(_GAME_TYPE, GoofspielGame)
