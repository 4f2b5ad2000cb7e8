"""Reads Gambit's .efg and .nfg files."""

import os

from efcce_spiel.games.gambit.common import read_header
from efcce_spiel.games.gambit.efg import read_efg
from efcce_spiel.games.gambit.files import read_text
from efcce_spiel.games.gambit.nfg import read_nfg
from efcce_spiel.games.gambit.tokens import Tokens
from efcce_spiel.games.tree import GameTree
from efcce_spiel.support.text import printable


def read_gambit(path: str | os.PathLike[str]) -> GameTree:
    """Reads a game in either of Gambit's formats, or raises `GameError`.

    The file's first word says which format it has. The tree may lack perfect recall. In
    that of an .nfg file, the players move in order without seeing each other's moves.
    """
    path = os.fspath(path)
    tokens = Tokens(read_text(path), printable(path))
    header = read_header(tokens, default_title=printable(os.path.basename(path)))
    read_body = read_efg if header.format == "EFG" else read_nfg
    return read_body(tokens, header)
