"""Looking, without a whole walk, for infoset strings that forget the past."""

import random
from typing import Any

from efcce_spiel.adapter.keys import KeyedGame
from efcce_spiel.games.conversion import unconverted
from efcce_spiel.games.memory import raw_state

# A search visits so many nodes of a C++ game (True) or another, in under a second.
_MOST_NODES = {True: 20_000, False: 4000}
_SEARCHES = 4
_ENOUGH_HISTORIES = 100  # If so many strings all spell the history, the rest will.

_Sequence = tuple[str, int] | None  # A player's last key and action.


def finds_conflict(keyed: KeyedGame) -> bool:
    """Says whether a search meets a string with two pasts, or two lists of actions.

    It searches depth first, in random order, since plays that differ only in their
    last moves are the likeliest to meet again. A small tree is searched whole.
    """
    rng, known = random.Random(0), dict[tuple[int, str], Any]()
    decisions = histories = 0
    for search in range(_SEARCHES):
        nobody_moved: tuple[_Sequence, ...] = (None,) * keyed.game.num_players()
        initial = keyed.new()  # It must outlive its copies, which may point into it.
        stack: list[tuple[Any, int | None, Any]] = [(initial, None, nobody_moved)]
        # The first search gets half of the nodes, and each later one half as many.
        for _ in range(_MOST_NODES[keyed.is_native] >> (search + 1)):
            parent, action, sequences = stack.pop()
            state = parent if action is None else parent.child(action)
            player, (actions, _) = keyed.read(state)
            if player >= 0:
                key = state.information_state_string(player)
                entry = sequences[player], actions
                if known.setdefault((player, key), entry) != entry:
                    return True
                decisions += 1
                histories += _spells_history(state, key)
                if decisions == histories == _ENOUGH_HISTORIES:
                    return False
            for action in rng.sample(actions, len(actions)):
                later = list(sequences)
                if player >= 0:
                    later[player] = key, action
                stack.append((state, action, later))
            if not stack:
                return False
    return False


def _spells_history(state: Any, key: str) -> bool:
    """OpenSpiel puts a line about the mover before a simultaneous game's string."""
    own = unconverted(raw_state(state))
    return key.rpartition("\n")[2] == type(own).history_str(own)
