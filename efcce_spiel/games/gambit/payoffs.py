"""Checks on the number of payoffs, which both formats share."""

from efcce_spiel.games.gambit.tokens import Tokens

# Citing outcomes lets a small file with many players stand for a huge table.
MAX_PAYOFFS = 200_000_000


def check_payoff_count(
    tokens: Tokens, count: int, num_players: int, position: int
) -> None:
    """Refuses an outcome that hasn't exactly one payoff for each player."""
    if count != num_players:
        hint = " (a comma separates two numbers)" if count > num_players else ""
        raise tokens.error(
            f"one payoff for each player, {num_players} in all",
            f"{count}{hint}",
            position,
        )


def check_table_size(tokens: Tokens, size: int, position: int) -> None:
    """Refuses a game whose table of payoffs has grown to over `MAX_PAYOFFS`."""
    if size > MAX_PAYOFFS:
        raise tokens.error(
            f"a game with at most {MAX_PAYOFFS:,} payoffs (leaves times players)",
            "a larger one",
            position,
        )
