"""The first line, which both formats share."""

from typing import NamedTuple

from efcce_spiel.games.gambit.tokens import Tokens

_VERSIONS = {"EFG": "2", "NFG": "1"}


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
