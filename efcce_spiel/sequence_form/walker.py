"""The inner loop of the walk: the only code that visits every `pyspiel.State`.

It notes one integer for each node and the payoffs of each leaf. All else, from
sequences to chance's reach, is worked out from those by compiled code.
"""

import array
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import pyspiel

from efcce_spiel.games import CHANCE, LEAF, portable
from efcce_spiel.games.information import informed_root
from efcce_spiel.support.errors import GameError
from efcce_spiel.support.resources import require_memory

_NODES_BETWEEN_CHECKS = 1 << 15


class Menu(NamedTuple):
    """The moves of an infoset, by ascending id. Infosets share equal menus."""

    actions: tuple[int, ...]
    names: tuple[str, ...]
    probabilities: tuple[float, ...]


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
        self.menus: list[Menu] = []
        # For each player, then chance: from a key (for chance, a menu) to its id.
        self.ids: list[dict[Any, int]] = [{} for _ in range(num_players + 1)]
        self._distinct_menus: dict[Menu, Menu] = {}
        self._key_bytes = 0

    def infoset(self, player: int, key: str, menu: Menu) -> int:
        """Returns an infoset's id, adding it if need be.

        A known key with other actions is added again, for the checks to report.
        """
        label = menu if player == CHANCE else key
        known = self.ids[player].get(label)
        if known is not None and self.menus[known].actions == menu.actions:
            return known
        self.ids[player][label] = len(self.keys)
        self.players.append(player)
        self.keys.append(key)
        self.menus.append(self._distinct_menus.setdefault(menu, menu))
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
        f"{max_nodes:,}. Choose smaller parameters, or raise max_nodes."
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
    """Records the next `budget` nodes. `stack` has the states still to visit."""
    pop, push = stack.pop, stack.append
    note_node, note_payoffs = record.nodes.append, record.payoffs.extend
    ids, menus = record.ids, record.menus
    for _ in range(budget):
        if not stack:
            return
        state = pop()
        if state.is_terminal():
            note_node(LEAF)
            note_payoffs(state.returns())
            continue
        player = state.current_player()
        if player >= 0:
            key = state.information_state_string(player)
            actions = tuple(state.legal_actions())
            infoset = ids[player].get(key)
            if infoset is None or menus[infoset].actions != actions:
                menu = _menu(state, player, [(action, 1.0) for action in actions])
                infoset, actions = record.infoset(player, key, menu), menu.actions
        else:
            menu = _chance_menu(state, player)
            infoset, actions = record.infoset(CHANCE, "", menu), menu.actions
        note_node(infoset)
        for action in actions[:0:-1]:
            push(state.child(action))
        state.apply_action(actions[0])  # The parent is done with, which saves a copy.
        push(state)


def _menu(state: Any, player: int, outcomes: Iterable[tuple[int, float]]) -> Menu:
    ordered = sorted(outcomes)
    if not ordered:
        raise _fault(state, "has no moves, but is not terminal")
    actions, probabilities = zip(*ordered, strict=True)
    if len(set(actions)) < len(actions):
        raise _fault(state, f"has two branches with one action id, in {actions}")
    if actions[0] < 0:
        raise _fault(state, f"has the negative action id {actions[0]}")
    names = tuple([state.action_to_string(player, action) for action in actions])
    return Menu(actions, names, probabilities)


def _chance_menu(state: Any, player: int) -> Menu:
    if player != CHANCE:
        raise _fault(
            state, f"belongs to player {player}, though the game's type is sequential"
        )
    menu = _menu(state, CHANCE, state.chance_outcomes())
    total = sum(menu.probabilities)
    if not math.isclose(total, 1, abs_tol=1e-6):
        raise _fault(state, f"has chance probabilities that sum to {total}, not 1")
    if min(menu.probabilities) < 0:
        raise _fault(state, "has a negative chance probability")
    return menu


def _fault(state: Any, problem: str) -> GameError:
    return GameError(
        f"The node after the actions {state.history()} {problem}. Correct the game, "
        "or try other parameters."
    )
