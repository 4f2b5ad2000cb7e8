"""The inner loop of the walk: the only code that visits every `pyspiel.State`.

It notes one integer for each node and the payoffs of each leaf. All else, from
sequences to chance's reach, is worked out from those by compiled code.
"""

import array
import functools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from efcce_spiel.adapter.handle import PackedGame
from efcce_spiel.adapter.keys import KeyedGame
from efcce_spiel.adapter.nodes import Moves, blaming_openspiel, checked_moves
from efcce_spiel.games import CHANCE, LEAF, TERMINAL
from efcce_spiel.support import clock
from efcce_spiel.support.errors import GameError
from efcce_spiel.support.resources import require_memory

_NODES_BETWEEN_CHECKS = 1 << 15
_SECONDS_TO_TIME = 0.2
SAMPLING_REMEDY = (
    "sample it with MonteCarloEFCCESolver and estimate, or --method=monte_carlo"
)


class Branches(NamedTuple):
    """The moves of an infoset, with their names. Infosets share equal ones."""

    actions: tuple[int, ...]
    probabilities: tuple[float, ...]
    names: tuple[str, ...]
    # The walk needs the actions as a list, the first one, and the others in reverse.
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
        self.all_branches: list[Branches] = []
        # Each player has a dict of infoset ids by key. Chance's is last, by branches.
        self.ids: list[dict[Any, int]] = [{} for _ in range(num_players + 1)]
        self._key_bytes = 0

    def infoset(self, player: int, key: str, branches: Branches) -> int:
        """Returns an infoset's id, adding it if need be.

        A known key with other actions is added again, for the checks to report.
        """
        label = branches[:3] if player == CHANCE else key
        known = self.ids[player].get(label)
        if known is not None and self.all_branches[known].actions == branches.actions:
            return known
        self.ids[player][label] = len(self.keys)
        self.players.append(player)
        self.keys.append(key)
        self.all_branches.append(branches)
        self._key_bytes += len(key)
        return len(self.keys) - 1

    def check_size(self, max_nodes: int) -> None:
        if len(self.nodes) > max_nodes:
            raise too_large("more than", max_nodes, max_nodes)
        # The factors allow for the arrays that are built from the record.
        needed = 8 * len(self.nodes) + 48 * len(self.payoffs)
        needed += 400 * len(self.keys) + self._key_bytes
        part = f"the part walked so far, {len(self.nodes):,} nodes,"
        remedy = f"Choose smaller parameters or a larger machine, or {SAMPLING_REMEDY}."
        require_memory(needed, f"This game is too large: {part}", remedy=remedy)


class TooLargeError(GameError):
    """The game has more nodes than were allowed."""


def too_large(about: str, num_nodes: float, max_nodes: int) -> GameError:
    count = f"{num_nodes:,.0f}" if num_nodes < 1e6 else f"{num_nodes:.1e}"
    return TooLargeError(
        f"This game is too large: it has {about} {count} nodes, and max_nodes is "
        f"{max_nodes:,}. Choose smaller parameters; raise it with "
        f"SequenceForm(game, max_nodes=...) or --max_nodes; or {SAMPLING_REMEDY}."
    )


def walk(keyed: KeyedGame, tasks: Iterable[Task], record: Record) -> Iterable[None]:
    """Adds `tasks` to `record`, and yields now and then for checks and progress."""
    root = keyed.new()
    for history, whole_subtree in tasks:
        state = root.child(history[0]) if history else keyed.new()
        for action in history[1:]:
            state.apply_action(action)
        stack = [state]
        if not whole_subtree:
            _visit(keyed, stack, record, 1)
            continue
        while stack:
            _visit(keyed, stack, record, _NODES_BETWEEN_CHECKS)
            yield


def seconds_per_node(keyed: KeyedGame) -> float:
    """Times the start of a walk."""
    initial = keyed.new()  # It must outlive its copies, which may point into it.
    record, stack = Record(keyed.game.num_players()), [initial]
    start = clock.now()
    while stack and (not record.nodes or clock.now() < start + _SECONDS_TO_TIME):
        _visit(keyed, stack, record, 16)
    return (clock.now() - start) / len(record.nodes)


class Piece(NamedTuple):
    """What a worker sends back: its record or the game's fault, and what it met."""

    outcome: Record | GameError
    met_impossible: bool


def walk_in_worker(
    packed: PackedGame, tasks: Sequence[Task], max_nodes: int
) -> Piece | None:
    """Walks `tasks`. Returns None if the game can't be rebuilt here."""
    if (keyed := packed.unpack()) is None:
        return None
    record = Record(keyed.game.num_players())
    try:
        with blaming_openspiel(keyed.game):
            for _ in walk(keyed, tasks, record):
                record.check_size(max_nodes)
    except GameError as error:
        return Piece(error, keyed.met_impossible)
    record.ids = []  # The receiver has its own.
    return Piece(record, keyed.met_impossible)


def _visit(keyed: KeyedGame, stack: list[Any], record: Record, budget: int) -> None:
    """Records the next `budget` nodes. `stack` has the states still to visit.

    Nearly all of the time goes into the calls of pyspiel, so there are few.
    """
    pop, push = stack.pop, stack.append
    ids, all_branches = record.ids, record.all_branches
    note_node, note_payoffs = record.nodes.append, record.payoffs.fromlist
    state = pop()
    for _ in range(budget):
        player = state.current_player()
        if player >= 0 and (actions := state.legal_actions()):
            key = state.information_state_string(player)
            infoset = ids[player].get(key)
            if infoset is None or (order := all_branches[infoset].order)[0] != actions:
                branches = _named(state, player, checked_moves(state, player, actions))
                infoset, order = record.infoset(player, key, branches), branches.order
        elif player == TERMINAL or state.is_terminal():
            note_node(LEAF)
            note_payoffs(state.returns())
            if not stack:
                return
            state = pop()
            continue
        else:
            branches = _named(state, CHANCE, keyed.chance_moves(state, player))
            infoset, order = record.infoset(CHANCE, "", branches), branches.order
        note_node(infoset)
        for action in order[2]:
            push(state.child(action))
        state.apply_action(order[1])  # Reusing the parent saves a copy.
    push(state)


def _named(state: Any, player: int, moves: Moves) -> Branches:
    name = state.action_to_string
    return _shared(moves, tuple([name(player, action) for action in moves.actions]))


@functools.lru_cache(4096)
def _shared(moves: Moves, names: tuple[str, ...]) -> Branches:
    actions = moves.actions
    return Branches(*moves, names, (list(actions), actions[0], actions[:0:-1]))
