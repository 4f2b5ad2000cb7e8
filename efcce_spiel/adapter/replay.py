"""Checking that a game is a fixed tree: the same actions lead to the same node.

A *play* notes what was seen on one path. It is replayed on a fresh state, after
other plays have been made, and any difference is an error.
"""

import contextlib
import dataclasses
import itertools
import math
import random
import weakref
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from efcce_spiel.adapter.checked import kept_game_hint
from efcce_spiel.adapter.keys import KeyedGame
from efcce_spiel.adapter.nodes import NO_MOVES, Moves
from efcce_spiel.games import LEAF, TERMINAL
from efcce_spiel.games.memory import raw_state
from efcce_spiel.support.errors import GameError, quoted, warn
from efcce_spiel.support.text import hash_of

_FEWEST_STEPS = {True: 300, False: 1500}  # A C++ game (True) gets fewer steps.
_NODES_PER_STEP = 400  # A large tree gets one step of replay for so many nodes.
_LONGEST_PLAYOUT = 300
_REPEATS = 40
# This holds the classes of the games that have failed a replay in this process.
_CAUGHT: weakref.WeakSet[type] = weakref.WeakSet()


class Seen(NamedTuple):
    """One node. `payoffs` is empty unless it is a leaf whose payoffs were read."""

    player: int
    moves: Moves
    key: str
    payoffs: Sequence[float]


class Play(NamedTuple):
    """Some actions, and the node before each and after the last."""

    actions: list[int]
    nodes: list[Seen]


def check_playouts(keyed: KeyedGame, steps: int, read_payoffs: bool) -> list[Play]:
    """Makes random plays, first plainly and then on clones, replays and returns them.

    A game may fix a leaf's payoff when it is first read. Unless `read_payoffs`, that
    is left to the walk.
    """
    if type(raw_state(keyed.new())) in _CAUGHT:
        warn(
            "This game's states were found not to form a fixed tree before. Data that "
            "they share may have kept what was played then, so that no replay differs "
            "now. Correct the game, and start Python again."
        )
    rng = random.Random(0)
    for on_clones in (False, True):
        plays: list[Play] = []
        while sum(len(play.nodes) for play in plays) < steps / 2:
            plays.append(_playout(keyed, rng, on_clones, read_payoffs))
            _require_same(keyed, plays[-2:])
    for play in plays[-1:]:
        moves = sum(node.player >= 0 for node in play.nodes)
        if play.nodes[-1].player != TERMINAL and moves > keyed.game.max_game_length():
            warn(
                f"A play of this game had not ended after {moves} moves, which is over "
                "its max_game_length. Check is_terminal()."
            )
    return plays


def check_tree(keyed: KeyedGame, tree: Any) -> None:
    """Replays paths of a `GameTree` that was just walked."""
    _require_same(keyed, _plays_of(tree, keyed.is_native))


def plays_like(keyed: KeyedGame, tree: Any) -> bool:
    """Says whether some paths of a `GameTree` are the same in the game."""
    same_players = keyed.game.num_players() == tree.num_players
    return same_players and repeats(keyed, _plays_of(tree, keyed.is_native))


def repeats(keyed: KeyedGame, plays: Iterable[Play]) -> bool:
    """Says whether the game goes as it did in some plays."""
    return not any(_difference(keyed, play) for play in plays)


def seeded_plays(keyed: KeyedGame) -> list[Play]:
    """Returns a few random plays, the same at every call."""
    rng, plays = random.Random(0), list[Play]()
    while len(plays) < 2 or sum(len(play.nodes) for play in plays) < _LONGEST_PLAYOUT:
        plays.append(_playout(keyed, rng, on_clones=False, payoffs=True))
    return plays


def hash_of_plays(plays: Iterable[Play]) -> int:
    """Saved files depend on this, and on `seeded_plays`."""
    seen = [
        (node.player, node.key, node.moves.actions, [f"{x:.9g}" for x in numbers])
        for play in plays
        for node in play.nodes
        for numbers in [(*node.moves.probabilities, *node.payoffs)]
    ]
    return hash_of(repr(seen))


def _look(keyed: KeyedGame, state: Any, read_payoffs: bool) -> Seen:
    player, moves = keyed.read(state)
    key = state.information_state_string(player) if player >= 0 else ""
    payoffs = state.returns() if player == TERMINAL and read_payoffs else ()
    return Seen(player, moves, key, payoffs)


def _playout(
    keyed: KeyedGame, rng: random.Random, on_clones: bool, payoffs: bool
) -> Play:
    state = _initial = keyed.new()  # Its copies may point into it.
    play = Play([], [_look(keyed, state, payoffs)])
    while (actions := play.nodes[-1].moves.actions) and (
        len(play.actions) < _LONGEST_PLAYOUT
    ):
        play.actions.append(rng.choice(actions))
        if on_clones:  # A move of the parent must not change its child.
            parent, state = state, state.child(play.actions[-1])
            parent.apply_action(rng.choice(actions))
        else:
            state.apply_action(play.actions[-1])
        play.nodes.append(_look(keyed, state, payoffs))
    return play


def _plays_of(tree: Any, is_native: bool) -> Iterator[Play]:
    """Yields paths to leaves, in turn by a random descent and from a shuffled list."""
    tree = dataclasses.replace(tree)  # What we cache on this copy is freed with it.
    rng, count = random.Random(0), len(tree.leaves)
    steps = max(_FEWEST_STEPS[is_native], len(tree.nodes) // _NODES_PER_STEP)
    for index in itertools.cycle(rng.sample(range(count), min(count, steps))):
        descent, node = [], 0
        while tree.nodes[node] != LEAF:
            descent.append(rng.choice(list(tree.children(node))))
            node = descent[-1][1]
        for path in (descent, tree.path(tree.leaves[index])):
            actions = [int(tree.actions[branch]) for branch, _ in path]
            nodes = [0, *(child for _, child in path)]
            yield Play(actions, [_seen_in(tree, node) for node in nodes])
            steps -= len(nodes)
        if steps <= 0:
            return


def _seen_in(tree: Any, node: int) -> Seen:
    infoset = tree.nodes[node]
    if infoset == LEAF:
        return Seen(TERMINAL, NO_MOVES, "", tree.payoffs_at(node))
    parts = tree.actions, tree.probabilities
    branches = tree.branches(infoset)
    moves = Moves(*(tuple(part[branches].tolist()) for part in parts))
    return Seen(int(tree.players[infoset]), moves, tree.keys[infoset], ())


def _difference(keyed: KeyedGame, play: Play) -> tuple[int, str] | None:
    """Returns after how many actions a replay first differs, and how."""
    depth = 0
    try:
        state = keyed.new()
        for depth, before in enumerate(play.nodes):
            if depth:
                state.apply_action(play.actions[depth - 1])
            if change := _change(before, _look(keyed, state, bool(before.payoffs))):
                return depth, change
    except GameError as error:
        return depth, f"play went on once, and then failed ({error})"
    return None


def _change(before: Seen, now: Seen) -> str:
    if before.player != now.player:
        what, pair = "the player to move was", (before.player, now.player)
        return f"{what} {pair[0]}, and then {pair[1]} (-1 is chance, -4 the end)"
    for what, old, new in (
        ("the actions were", before.moves.actions, now.moves.actions),
        ("chance's odds were", before.moves.probabilities, now.moves.probabilities),
        ("returns() gave", before.payoffs, now.payoffs),
    ):
        if old != new and (len(old) != len(new) or not all(map(_is_close, old, new))):
            return f"{what} {list(old)}, and then {list(new)}"
    if before.key != now.key:
        hint = " (an object's address is in it)" if " at 0x" in now.key else ""
        return f"the infoset was {quoted(before.key)}, and then {quoted(now.key)}{hint}"
    return ""


def _is_close(a: float, b: float) -> bool:
    """Allows for a sum that is taken in another order."""
    return math.isclose(a, b, rel_tol=1e-13) or (math.isnan(a) and math.isnan(b))


def _require_same(keyed: KeyedGame, plays: Iterable[Play]) -> None:
    for play in plays:
        if found := _difference(keyed, play):
            depth, change = found
            varies = any(_difference(keyed, play) != found for _ in range(_REPEATS))
            hint = ""
            with contextlib.suppress(GameError):
                hint = kept_game_hint(keyed.new())
                if (caught := type(raw_state(keyed.new()))).__module__ != "pyspiel":
                    _CAUGHT.add(caught)
            causes = [_RANDOM, _SHARED] if varies else [_SHARED, _RANDOM]
            raise GameError(
                "This game is not a fixed tree: after the actions "
                f"{play.actions[:depth]}, {change}. Most likely {causes[0]} Or else "
                + causes[1]
                + hint
            )


_RANDOM = (
    "it draws random numbers, in a state's constructor, _apply_action() or "
    "returns(): make each draw a chance node, with chance_outcomes()."
)
_SHARED = (
    "its states share data that is kept on the game, a class or a module, or that "
    "a clone does not copy: keep all that changes in attributes that the state's "
    "__init__ sets."
)
