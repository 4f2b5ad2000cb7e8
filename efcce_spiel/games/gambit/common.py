"""What both formats share: the first line, and checks on the number of payoffs."""

from typing import NamedTuple

from efcce_spiel.games.gambit.tokens import Tokens

_VERSIONS = {"EFG": "2", "NFG": "1"}
# Citing outcomes lets a small file with many players stand for a huge table.
MAX_PAYOFFS = 200_000_000


class Header(NamedTuple):
    """A file's format ("EFG" or "NFG"), title and players."""

    format: str
    title: str
    player_names: list[str]


def read_header(tokens: Tokens, default_title: str) -> Header:
    """Takes everything up to the end of the list of players."""
    kind = tokens.word(tuple(_VERSIONS), "a Gambit file's 'EFG 2 R' or 'NFG 1 R'")
    tokens.word((_VERSIONS[kind],), f"version {_VERSIONS[kind]} after {kind}")
    tokens.word(("R", "D"), "'R' or 'D' after the version")
    title = tokens.label("the game's title")
    start = tokens.position
    names = [tokens.label("a player's name") for _ in tokens.items("the players")]
    if not names:
        raise tokens.error("at least one player", "none", start)
    return Header(kind, title if title.strip() else default_title, names)


def infoset_key(player: int, number: int, label: str = "") -> str:
    """Returns a string for a file's infoset. `player` counts from 1, as files do."""
    key = f"P{player}:{number}"
    return f"{key} {label}" if label.strip() else key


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
