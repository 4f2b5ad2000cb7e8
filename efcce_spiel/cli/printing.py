"""Results, as JSON or in words."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

from efcce_spiel.games.tree import GameTree
from efcce_spiel.support.errors import quoted
from efcce_spiel.support.text import printable, table

_MEASURES = {
    "efcce_gap": "EFCCE gap",
    "efce_gap": "EFCE gap",
    "nfcce_gap": "NFCCE gap",
    "efcce_dist": "EFCCE distance",
}
_MOVES_SHOWN = 8


def print_json(fields: dict[str, Any]) -> None:
    print(json.dumps(fields, allow_nan=False))


def print_summary(
    tree: GameTree, rows: Sequence[Sequence[str]], report: dict[str, Any]
) -> None:
    """Prints the game, `rows`, and then the figures of a report given as a dict."""
    rows = [("Game", tree.name), *rows]
    for key, label in _MEASURES.items():
        if report[key] is not None:
            rows.append((label, f"{report[key]:.3e}" if report[key] else "0"))
    payoffs = zip(tree.player_names, report["values"], strict=True)
    rows.append(
        ("Payoffs", ", ".join(f"{name}: {value:.6g}" for name, value in payoffs))
    )
    print(table(rows))


def numbers(values: Iterable[float]) -> str:
    return ", ".join(f"{value:.6g}" for value in values)


def describe_deviation(tree: GameTree, deviation: dict[str, Any] | None) -> str:
    if deviation is None:
        return "No player gains by a blind causal deviation: this is an exact EFCCE."
    player, moves = deviation["player"], list(deviation["continuation"].items())
    infosets = {tree.keys[i]: i for i in tree.decisions if tree.players[i] == player}

    def name(key: str, action: int) -> str:
        branches = tree.branches(infosets[key])
        index = tree.actions[branches].tolist().index(action)
        return f"{quoted(tree.action_names[branches][index])} (action {action})"

    lines = [
        f"Best deviation: {printable(tree.player_names[player])} gains "
        f"{deviation['gain']:.3e} by ignoring the advice from the infoset",
        f"  {quoted(deviation['infoset'])}",
        f"on, and playing {name(*moves[0])} there" + (", then" if moves[1:] else "."),
        *(f"  {name(key, a)} at {quoted(key)}" for key, a in moves[1:_MOVES_SHOWN]),
    ]
    if len(moves) > _MOVES_SHOWN:
        lines.append(
            f"  and {len(moves) - _MOVES_SHOWN} more moves, which --json lists."
        )
    return "\n".join(lines)
