"""The inner loop of the walk: the only code that visits every `pyspiel.State`.

It notes one integer for each node and the payoffs of each leaf. All else, from
sequences to chance's reach, is worked out from those by compiled code.
"""

import array
import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import pyspiel

from efcce_spiel.adapter.keys import informed_root
from efcce_spiel.games import CHANCE, LEAF, portable
from efcce_spiel.support.errors import GameError
from efcce_spiel.support.resources import require_memory

_NODES_BETWEEN_CHECKS = 1 << 15
_TERMINAL = int(pyspiel.PlayerId.TERMINAL)


class Moves(NamedTuple):
    """The moves of an infoset, by ascending id. Infosets share equal menus."""

    actions: tuple[int, ...]
    names: tuple[str, ...]
    probabilities: tuple[float, ...]
    # For the walk: the actions as a list, the first, and the others in reverse.
    order: tuple[list[int], int, tuple[int, ...]]


class Task(NamedTuple):
    """A node to record, with or without all that is below it."""

    history: tuple[int, ...]
    whole_subtree: bool


class Record:
    """A stretch of a tree in depth-first order; see `GameTree` for the fields."""

    def __init__(self, num_players: int) -> None:
        self.nodes = array.array("i")
        self.payoffs = array.array("d")
        self.players: list[int] = []
        self.keys: list[str] = []
        self.menus: list[Moves] = []
        # For each player, then chance: from a key (for chance, a menu) to its id.
        self.ids: list[dict[Any, int]] = [{} for _ in range(num_players + 1)]
        self._key_bytes = 0

    def infoset(self, player: int, key: str, menu: Moves) -> int:
        """Returns an infoset's id, adding it if need be.

        A known key with other actions is added again, for the checks to report.
        """
        label = menu[:3] if player == CHANCE else key
        known = self.ids[player].get(label)
        if known is not None and self.menus[known].actions == menu.actions:
            return known
        self.ids[player][label] = len(self.keys)
        self.players.append(player)
        self.keys.append(key)
        self.menus.append(menu)
        self._key_bytes += len(key)
        return len(self.keys) - 1

    def check_size(self, max_nodes: int) -> None:
        if len(self.nodes) > max_nodes:
            raise too_large("more than", max_nodes, max_nodes)
        # The factors allow for the arrays that are built from the record.
        needed = 8 * len(self.nodes) + 48 * len(self.payoffs)
        needed += 400 * len(self.keys) + self._key_bytes
        require_memory(
            needed,
            f"This game is too large: the part walked so far, {len(self.nodes):,} "
            "nodes,",
            "Choose smaller parameters, or a machine with more memory.",
        )


def too_large(about: str, num_nodes: float, max_nodes: int) -> GameError:
    count = f"{num_nodes:,.0f}" if num_nodes < 1e6 else f"{num_nodes:.1e}"
    return GameError(
        f"This game is too large: it has {about} {count} nodes, and max_nodes is "
        f"{max_nodes:,}. Choose smaller parameters, or raise it with "
        "SequenceForm(game, max_nodes=...) or --max_nodes."
    )


def walk(game: pyspiel.Game, tasks: Iterable[Task], record: Record) -> Iterable[None]:
    """Adds `tasks` to `record`, and yields now and then for checks and progress."""
    root = informed_root(game)
    for history, whole_subtree in tasks:
        state = root.child(history[0]) if history else informed_root(game)
        for action in history[1:]:
            state.apply_action(action)
        stack = [state]
        if not whole_subtree:
            _visit(stack, record, 1)
            continue
        while stack:
            _visit(stack, record, _NODES_BETWEEN_CHECKS)
            yield


def walk_in_worker(
    packed_game: bytes, tasks: Sequence[Task], max_nodes: int
) -> Record | None:
    """Returns the record of `tasks`, or None if the game can't be rebuilt here."""
    game = portable.unpack(packed_game)
    if game is None:
        return None
    record = Record(game.num_players())
    for _ in walk(game, tasks, record):
        record.check_size(max_nodes)
    record.ids = []  # The receiver has its own.
    return record


def moves(state: Any) -> list[int]:
    """Returns the action ids at any node, in the order that the walk takes them."""
    if state.is_terminal():
        return []
    if state.is_simultaneous_node():
        return []  # The walk will say what is wrong with it.
    if state.is_chance_node():
        return sorted({int(action) for action, _ in state.chance_outcomes()})
    return sorted(set(state.legal_actions()))


def _visit(stack: list[Any], record: Record, budget: int) -> None:
    """Records the next `budget` nodes. `stack` has the states still to visit.

    Nearly all of the time goes into the calls of pyspiel, so there are few.
    """
    pop, push, ids, menus = stack.pop, stack.append, record.ids, record.menus
    note_node, note_payoffs = record.nodes.append, record.payoffs.fromlist
    state = pop()
    for _ in range(budget):
        player = state.current_player()
        if player >= 0 and (actions := state.legal_actions()):
            key = state.information_state_string(player)
            infoset = ids[player].get(key)
            if infoset is None or (order := menus[infoset].order)[0] != actions:
                menu = _menu(state, player, actions)
                infoset, order = record.infoset(player, key, menu), menu.order
        elif player == _TERMINAL or state.is_terminal():
            note_node(LEAF)
            payoffs = state.returns()
            note_payoffs(payoffs if type(payoffs) is list else list(payoffs))
            if not stack:
                return
            state = pop()
            continue
        else:
            menu = _chance_menu(state, player)
            infoset, order = record.infoset(CHANCE, "", menu), menu.order
        note_node(infoset)
        for action in order[2]:
            push(state.child(action))
        state.apply_action(order[1])  # The parent is done with, which saves a copy.
    push(state)


def _menu(state: Any, player: int, listed: list[Any]) -> Moves:
    """Returns a node's menu, given its legal actions or its chance outcomes."""
    actions = [outcome[0] for outcome in listed] if player == CHANCE else listed
    name = state.action_to_string
    names = tuple([name(player, action) for action in actions])
    try:
        return _checked_menu(player == CHANCE, tuple(listed), names)
    except GameError as error:
        raise _fault(state, str(error)) from None


def _chance_menu(state: Any, player: int) -> Moves:
    if player >= 0:
        raise _fault(state, "has no moves, but is not terminal")
    if player != CHANCE:
        raise _fault(state, f"is player {player}'s, though the game is sequential")
    return _menu(state, CHANCE, list(map(tuple, state.chance_outcomes())))


@functools.lru_cache(4096)
def _checked_menu(
    by_chance: bool, listed: tuple[Any, ...], names: tuple[str, ...]
) -> Moves:
    if not listed:
        raise GameError("has no moves, but is not terminal")
    outcomes = listed if by_chance else [(action, 1.0) for action in listed]
    ordered = sorted(
        (int(a), name, float(p)) for (a, p), name in zip(outcomes, names, strict=True)
    )
    actions, names, probabilities = zip(*ordered, strict=True)
    menu = Moves(
        actions, names, probabilities, (list(actions), actions[0], actions[:0:-1])
    )
    if len(set(menu.actions)) < len(menu.actions):
        raise GameError(f"has two branches with one action id, in {menu.actions}")
    if menu.actions[0] < 0:
        raise GameError(f"has the negative action id {menu.actions[0]}")
    total = sum(menu.probabilities)
    if by_chance and not math.isclose(total, 1, abs_tol=1e-6):
        raise GameError(f"has chance probabilities that sum to {total}, not 1")
    if min(menu.probabilities) < 0:
        raise GameError("has a negative chance probability")
    return menu


def _fault(state: Any, problem: str) -> GameError:
    return GameError(
        f"The node after the actions {state.history()} {problem}. Correct the game, "
        "or try other parameters."
    )
