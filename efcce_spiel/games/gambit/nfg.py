"""The strategies and payoffs of an .nfg file, as a turn-based tree."""

import math
from array import array

import numpy as np

from efcce_spiel.games.gambit import common
from efcce_spiel.games.gambit.common import Header, check_table_size, infoset_key
from efcce_spiel.games.gambit.tokens import Tokens
from efcce_spiel.games.tree import LEAF, GameTree


def read_nfg(tokens: Tokens, header: Header) -> GameTree:
    """Takes all that follows the header, and returns the game."""
    num_players = len(header.player_names)
    strategies = _read_strategies(tokens, num_players)
    counts = [len(names) for names in strategies]
    tokens.optional_label()  # The comment.
    read_table = _read_outcome_form if tokens.next == "{" else _read_payoff_form
    table = read_table(tokens, math.prod(counts), num_players)
    return GameTree(
        name=header.title,
        player_names=header.player_names,
        nodes=_nodes(counts),
        payoffs=table[_rows_in_tree_order(counts)],
        players=np.arange(num_players, dtype=np.int32),
        keys=[infoset_key(player + 1, 1) for player in range(num_players)],
        first_branch=np.cumsum([0, *counts], dtype=np.int64),
        actions=np.concatenate([np.arange(count, dtype=np.int64) for count in counts]),
        probabilities=np.ones(sum(counts)),
        action_names=[name for names in strategies for name in names],
    )


def _read_strategies(tokens: Tokens, num_players: int) -> list[list[str]]:
    """Takes each player's strategy names, or their number, and returns names."""
    start = tokens.position
    strategies = []
    profiles = 1
    for _ in tokens.items("the players' strategies"):
        position = tokens.position
        if tokens.next == "{":
            names = [tokens.label("a strategy") for _ in tokens.items("the strategies")]
            count = len(names)
        else:
            names = []
            count = tokens.whole_number("a number of strategies, or '{' and names")
        profiles *= count
        _check_profiles(tokens, profiles, position)
        check_table_size(tokens, profiles * num_players, position)
        strategies.append(names or [str(number + 1) for number in range(count)])
    if len(strategies) != num_players:
        expected = f"strategies for each player, {num_players} in all"
        raise tokens.error(expected, f"them for {len(strategies)}", start)
    return strategies


def _check_profiles(tokens: Tokens, profiles: int, position: int) -> None:
    """Refuses declared sizes that can't be right, before anything is allocated."""
    if profiles == 0:
        raise tokens.error("at least one strategy for each player", "none", position)
    if profiles > len(tokens.text):
        raise tokens.error(
            "payoffs for every strategy profile",
            f"{profiles:,} or more profiles in a file of {len(tokens.text):,} "
            "characters",
            position,
        )


def _read_payoff_form(tokens: Tokens, profiles: int, num_players: int) -> np.ndarray:
    """Takes a flat list of payoffs, and returns it as (profiles, players)."""
    size = profiles * num_players
    payoffs = array("d")
    for taken in range(size):
        if not tokens.next:
            raise tokens.error(f"{size} payoffs", str(taken), tokens.position)
        payoffs.append(tokens.number("a payoff"))
    tokens.finish(f"{size} payoffs (a comma separates two numbers)")
    return np.frombuffer(payoffs).reshape(profiles, num_players)


def _read_outcome_form(tokens: Tokens, profiles: int, num_players: int) -> np.ndarray:
    """Takes outcomes and each profile's choice of one; returns (profiles, players)."""
    outcomes = _read_outcomes(tokens, num_players)
    last = len(outcomes) - 1
    what = f"an outcome number from 0 to {last} for each of {profiles} profiles"
    chosen = array("q")
    for _ in range(profiles):
        position = tokens.position
        chosen.append(tokens.whole_number(what))
        if chosen[-1] > last:
            raise tokens.error(what, str(chosen[-1]), position)
    tokens.finish(f"{profiles} outcome numbers")
    return outcomes[np.frombuffer(chosen, np.int64)]


def _read_outcomes(tokens: Tokens, num_players: int) -> np.ndarray:
    """Takes the outcomes, and returns (1 + outcomes, players). Row 0 is all zeros."""
    payoffs = array("d", [0.0] * num_players)
    for _ in tokens.items("the outcomes"):
        start, size = tokens.position, len(payoffs)
        for index, _ in enumerate(tokens.items("an outcome's name and payoffs")):
            if index == 0 and tokens.at_label():
                tokens.optional_label()
            else:
                payoffs.append(tokens.number("a payoff"))
        common.check_payoff_count(tokens, len(payoffs) - size, num_players, start)
    return np.frombuffer(payoffs).reshape(-1, num_players)


def _nodes(counts: list[int]) -> np.ndarray:
    """Returns `GameTree.nodes` for players who move in order, in one infoset each."""
    size = 1
    for count in reversed(counts):
        size = 1 + count * size
    nodes = np.full(size, LEAF, np.int32)
    level = np.zeros(1, np.int64)
    for player, count in enumerate(counts):
        nodes[level] = player
        size = (size - 1) // count  # Of each child's subtree.
        level = np.add.outer(level, 1 + size * np.arange(count)).ravel()
    return nodes


def _rows_in_tree_order(counts: list[int]) -> np.ndarray:
    """Returns each leaf's row in the file, where player 1's choice changes fastest."""
    rows = np.zeros(1, np.int64)
    for count in counts:
        rows = np.add.outer(rows, len(rows) * np.arange(count)).ravel()
    return rows
